#include "validation/protocol/setup.hpp"

#include <algorithm>

#include "net/try.hpp"
#include "validation/protocol/signed_message.hpp"
#include "validation/protocol/xml.hpp"

namespace fourmap::validation::protocol {
namespace {

constexpr std::string_view setup_namespace = "http://www.hactrn.net/uris/rpki/rpki-setup/";

Result<Element> read_setup(std::string_view file, std::string_view name) {
  Element root = TRY(Element::parse(net::trim(net::clean_text(file)), setup_namespace));
  if (root.name == "error") {
    return fail("it is a refusal, with the reason '{}'",
                net::printable(root.optional_attribute("reason")));
  }
  TRY(root.expect(name, "1"));
  return root;
}

Result<net::Bytes> read_identity(const Element& root, const std::string& party) {
  Element element = *TRY(root.child(party + "_bpki_ta"));
  // Mail and web pages add no-break and zero-width spaces.
  std::erase_if(element.text, [](char c) { return static_cast<unsigned char>(c) > 0x7f; });
  net::Bytes der = TRY(element.base64());
  TRY(check_identity(der));
  return der;
}

Result<std::string> read_handle(const Element& root, const std::string& party) {
  return parse_handle(TRY(root.attribute(party + "_handle")));
}

std::string write_setup(Element root, const std::string& party, net::ByteView identity,
                        const std::string& tag) {
  root.attributes["version"] = "1";
  if (!tag.empty()) root.attributes["tag"] = tag;
  root.children.push_back({.name = party + "_bpki_ta", .text = to_base64(identity)});
  return root.to_xml(setup_namespace);
}

std::string party_of(SetupRequest::Kind kind) {
  return kind == SetupRequest::Kind::child ? "child" : "publisher";
}

}  // namespace

Result<std::string> parse_handle(std::string_view text) {
  const auto allowed = [](char c) {
    return c > ' ' && (std::isalnum(c) != 0 || c == '-' || c == '_' || c == '/');
  };
  if (text.empty() || text.size() > 255 || !std::ranges::all_of(text, allowed)) {
    return fail("the handle '{}' must be 1 to 255 letters, digits, '-', '_' or '/'",
                net::printable(text));
  }
  return std::string(text);
}

Result<std::string> parse_service_uri(std::string_view text) {
  const std::string lower = net::lower_case(text);
  const bool has_scheme = lower.starts_with("http://") || lower.starts_with("https://");
  if (!has_scheme || text.size() > 4096 ||
      !std::ranges::all_of(text, [](char c) { return c > ' ' && c < 0x7f; })) {
    return fail("the service URI '{}' is not an http:// or https:// URI", net::printable(text));
  }
  return std::string(text);
}

Result<SetupRequest> SetupRequest::parse(std::string_view file, Kind kind) {
  const std::string party = party_of(kind);
  const Element root = TRY(read_setup(file, party + "_request"));
  SetupRequest out{.kind = kind, .tag = root.optional_attribute("tag")};
  out.handle = TRY(read_handle(root, party));
  out.identity = TRY(read_identity(root, party));
  return out;
}

std::string SetupRequest::to_xml() const {
  const std::string party = party_of(kind);
  return write_setup({party + "_request", {{party + "_handle", handle}}}, party, identity, tag);
}

Result<ParentResponse> ParentResponse::parse(std::string_view file) {
  const Element root = TRY(read_setup(file, "parent_response"));
  ParentResponse out{.tag = root.optional_attribute("tag")};
  out.service_uri = TRY(parse_service_uri(TRY(root.attribute("service_uri"))));
  out.parent_handle = TRY(read_handle(root, "parent"));
  out.child_handle = TRY(read_handle(root, "child"));
  out.identity = TRY(read_identity(root, "parent"));
  return out;
}

std::string ParentResponse::to_xml() const {
  return write_setup({"parent_response",
                      {{"service_uri", service_uri},
                       {"parent_handle", parent_handle},
                       {"child_handle", child_handle}}},
                     "parent", identity, tag);
}

Result<RepositoryResponse> RepositoryResponse::parse(std::string_view file) {
  const Element root = TRY(read_setup(file, "repository_response"));
  RepositoryResponse out{.tag = root.optional_attribute("tag")};
  out.service_uri = TRY(parse_service_uri(TRY(root.attribute("service_uri"))));
  out.publisher_handle = TRY(read_handle(root, "publisher"));
  const RsyncUri base = TRY(RsyncUri::parse(TRY(root.attribute("sia_base"))));
  out.sia_base = TRY(RsyncUri::parse(base.as_directory().to_string()));
  const std::string notification = root.optional_attribute("rrdp_notification_uri");
  if (!notification.empty()) out.notification = TRY(HttpsUri::parse(notification));
  out.identity = TRY(read_identity(root, "repository"));
  return out;
}

std::string RepositoryResponse::to_xml() const {
  Element root{"repository_response",
               {{"service_uri", service_uri},
                {"publisher_handle", publisher_handle},
                {"sia_base", sia_base.to_string()}}};
  if (!notification.empty()) root.attributes["rrdp_notification_uri"] = notification.to_string();
  return write_setup(std::move(root), "repository", identity, tag);
}

}  // namespace fourmap::validation::protocol
