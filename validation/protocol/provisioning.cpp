#include "validation/protocol/provisioning.hpp"

#include <algorithm>

#include "io/time.hpp"
#include "net/number.hpp"
#include "net/try.hpp"
#include "validation/protocol/xml.hpp"

namespace fourmap::validation::protocol {
namespace {

using Payload = ProvisioningMessage::Payload;

constexpr std::string_view provisioning_namespace = "http://www.apnic.net/specs/rescerts/up-down/";
/// In the order of `Payload`.
constexpr std::array<std::string_view, 7> message_types{
    "list",   "list_response",   "issue",         "issue_response",
    "revoke", "revoke_response", "error_response"};
/// In the order of `Family`.
constexpr std::array set_names{"resource_set_ipv4", "resource_set_ipv6", "resource_set_as"};
// The schema's limits, and ours.
constexpr std::size_t longest_set = 512'000;
constexpr std::size_t longest_name = 1024;
constexpr std::size_t most_classes = 64;

std::string set_name(std::string_view prefix, Family family) {
  return fmt::format("{}{}", prefix, set_names.at(static_cast<std::size_t>(family)));
}

Result<std::vector<Range>> read_set(std::string_view text, Family family) {
  if (text.size() > longest_set) return fail("it is longer than {} characters", longest_set);
  std::vector<Range> ranges;
  while (!net::trim(text).empty()) {
    const std::string_view item = text.substr(0, text.find(','));
    text.remove_prefix(std::min(item.size() + 1, text.size()));
    ranges.push_back(TRY(Range::parse(net::trim(item))));
    if (ranges.back().family != family) return fail("{} is of another family", ranges.back());
  }
  return ranges;
}

std::string write_set(const Resources& resources, Family family) {
  std::string out;
  for (const Range& range : resources.ranges()) {
    if (range.family == family) out += (out.empty() ? "" : ",") + range.to_string();
  }
  std::erase_if(out, [&](char c) { return family == Family::as && (c == 'A' || c == 'S'); });
  return out;
}

Result<RequestedResources> read_requested(const Element& element) {
  RequestedResources out;
  for (const Family family : families) {
    const std::string key = set_name("req_", family);
    if (!element.attributes.contains(key)) continue;
    out.at(static_cast<std::size_t>(family)) =
        Resources(TRY(within(key, read_set(element.optional_attribute(key), family))));
  }
  return out;
}

Element with_requested(Element element, const RequestedResources& requested) {
  for (const Family family : families) {
    const auto& set = requested.at(static_cast<std::size_t>(family));
    if (set) element.attributes[set_name("req_", family)] = write_set(*set, family);
  }
  return element;
}

Result<std::string> read_class_name(const Element& element) {
  std::string name = TRY(element.attribute("class_name"));
  if (name.empty() || name.size() > longest_name) return fail("a class_name is empty or too long");
  return name;
}

/// A list with commas, of which one must be for rsync.
Result<RsyncUri> read_cert_url(const Element& element) {
  const std::string list = TRY(element.attribute("cert_url"));
  const std::size_t start = net::lower_case(list).find("rsync://");
  if (start == std::string::npos)
    return fail("the cert_url of <{}> has no rsync URI", element.name);
  return RsyncUri::parse(net::trim(list.substr(start, list.find(',', start) - start)));
}

Result<ResourceClass> read_class(const Element& element) {
  if (element.name != "class") return fail("<{}> stands where <class> should", element.name);
  ResourceClass out;
  out.name = TRY(read_class_name(element));
  out.issuer_uri = TRY(read_cert_url(element));
  std::vector<Range> ranges;
  for (const Family family : families) {
    const std::string key = set_name("", family);
    std::ranges::copy(TRY(within(key, read_set(TRY(element.attribute(key)), family))),
                      std::back_inserter(ranges));
  }
  out.resources = Resources(std::move(ranges));
  out.not_after = TRY(io::parse_time(TRY(element.attribute("resource_set_notafter"))));
  for (const Element& child : element.children) {
    if (child.name != "certificate") continue;
    IssuedCertificate& issued = out.certificates.emplace_back();
    issued.uri = TRY(read_cert_url(child));
    issued.der = TRY(child.base64());
    issued.requested = TRY(read_requested(child));
  }
  out.issuer = TRY(TRY(element.child("issuer"))->base64());
  return out;
}

Element write_class(const ResourceClass& given) {
  Element out{"class",
              {{"class_name", given.name},
               {"cert_url", given.issuer_uri.to_string()},
               {"resource_set_notafter", io::format_time(given.not_after)}}};
  for (const Family family : families) {
    out.attributes[set_name("", family)] = write_set(given.resources, family);
  }
  for (const auto& [uri, der, requested] : given.certificates) {
    out.children.push_back(with_requested(
        {"certificate", {{"cert_url", uri.to_string()}}, to_base64(der)}, requested));
  }
  out.children.push_back({.name = "issuer", .text = to_base64(given.issuer)});
  return out;
}

/// The identifier is in the Base64 for URLs. Some pad it, and some do not.
Result<Revoke> read_key(const Element& root) {
  const Element& element = *TRY(root.child("key"));
  std::string ski = TRY(element.attribute("ski"));
  std::ranges::replace(ski, '-', '+');
  std::ranges::replace(ski, '_', '/');
  const auto id = from_base64(ski.ends_with('=') ? ski : ski + '=');
  if (!id || id->size() != sizeof(KeyId)) return fail("the ski is not a key identifier");
  Revoke out{TRY(read_class_name(element))};
  std::ranges::copy(*id, out.key.begin());
  return out;
}

Element write_key(const Revoke& given) {
  std::string ski = to_base64(given.key);
  std::ranges::replace(ski, '+', '-');
  std::ranges::replace(ski, '/', '_');
  std::erase(ski, '=');
  return {"key", {{"class_name", given.class_name}, {"ski", ski}}};
}

Result<Payload> read_list_response(const Element& root) {
  if (root.children.size() > most_classes) return fail("it has more than {} classes", most_classes);
  ListResponse out;
  for (const Element& child : root.children) {
    out.classes.push_back(TRY(read_class(child)));
    if (std::ranges::count(out.classes, out.classes.back().name, &ResourceClass::name) > 1) {
      return fail("the class '{}' is listed twice", net::printable(out.classes.back().name));
    }
  }
  return out;
}

/// Section 3.2. A misspelt limit must not get a child more than it asked for.
Result<> check_request_attributes(const Element& request) {
  for (const auto& attribute : request.attributes) {
    const std::string& key = attribute.first;
    const auto is_set = [&](Family family) { return key == set_name("req_", family); };
    if (key != "class_name" && std::ranges::none_of(families, is_set)) {
      return fail("the attribute {} of <request> is unknown", net::printable(key));
    }
  }
  return {};
}

Result<Payload> read_payload(const Element& root) {
  const std::string type = TRY(root.attribute("type"));
  if (type == "list") return ListQuery{};
  if (type == "list_response") return read_list_response(root);
  if (type == "issue") {
    const Element& request = *TRY(root.child("request"));
    TRY(check_request_attributes(request));
    Issue out;
    out.class_name = TRY(read_class_name(request));
    out.request = TRY(request.base64());
    out.requested = TRY(read_requested(request));
    return out;
  }
  if (type == "issue_response") return IssueResponse{TRY(read_class(*TRY(root.child("class"))))};
  if (type == "revoke") return TRY(read_key(root));
  if (type == "revoke_response") return RevokeResponse{TRY(read_key(root))};
  if (type != "error_response") return fail("the type '{}' is unknown", net::printable(type));
  const auto status = net::parse_number<unsigned>(net::trim(TRY(root.child("status"))->text));
  if (!status) return fail("the status is not a number");
  const auto description = std::ranges::find(root.children, "description", &Element::name);
  return NotPerformed{*status, description == root.children.end()
                                   ? ""
                                   : net::printable(description->text, longest_name)};
}

struct PayloadWriter {
  std::vector<Element>& out;

  void operator()(const ListQuery& /*query*/) const {}
  void operator()(const ListResponse& given) const {
    for (const ResourceClass& each : given.classes) out.push_back(write_class(each));
  }
  void operator()(const Issue& given) const {
    out.push_back(
        with_requested({"request", {{"class_name", given.class_name}}, to_base64(given.request)},
                       given.requested));
  }
  void operator()(const IssueResponse& given) const {
    out.push_back(write_class(given.resource_class));
  }
  void operator()(const Revoke& given) const { out.push_back(write_key(given)); }
  void operator()(const NotPerformed& given) const {
    out.push_back({.name = "status", .text = std::to_string(given.status)});
    out.push_back(
        {"description", {{"xml:lang", "en-US"}}, given.description.substr(0, longest_name)});
  }
};

}  // namespace

Result<ProvisioningMessage> ProvisioningMessage::parse(std::string_view xml) {
  const Element root = TRY(Element::parse(xml, provisioning_namespace));
  TRY(root.expect("message", "1"));
  // LACNIC's errors name neither party.
  ProvisioningMessage out{root.optional_attribute("sender"), root.optional_attribute("recipient")};
  out.payload = TRY(read_payload(root));
  return out;
}

std::optional<NotPerformed::Status> ProvisioningMessage::refusal_of(std::string_view xml) {
  const auto root = Element::parse(xml, provisioning_namespace);
  if (!root || root->name != "message") return std::nullopt;
  if (root->optional_attribute("version") != "1") return NotPerformed::bad_version;
  const std::string type = root->optional_attribute("type");
  if (std::ranges::count(message_types, type) == 0) return NotPerformed::unknown_type;
  return type == "issue" ? std::optional(NotPerformed::bad_request) : std::nullopt;
}

std::string ProvisioningMessage::to_xml() const {
  Element root{"message",
               {{"version", "1"},
                {"sender", sender},
                {"recipient", recipient},
                {"type", std::string(message_types.at(payload.index()))}}};
  std::visit(PayloadWriter{root.children}, payload);
  return root.to_xml(provisioning_namespace);
}

}  // namespace fourmap::validation::protocol
