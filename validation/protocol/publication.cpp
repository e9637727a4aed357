#include "validation/protocol/publication.hpp"

#include "net/text.hpp"
#include "net/try.hpp"
#include "validation/objects/crypto.hpp"
#include "validation/protocol/xml.hpp"

namespace fourmap::validation::protocol {
namespace {

constexpr std::string_view publication_namespace =
    "http://www.hactrn.net/uris/rpki/publication-spec/";
constexpr std::size_t longest_tag = 1024;

Result<Element> read_msg(std::string_view xml, std::string_view type) {
  Element root = TRY(Element::parse(xml, publication_namespace));
  TRY(root.expect("msg", "4"));
  if (TRY(root.attribute("type")) != type) return fail("it is not a {}", type);
  return root;
}

std::string write_msg(const char* type, std::vector<Element> pdus) {
  return Element{"msg", {{"version", "4"}, {"type", type}}, "", std::move(pdus)}.to_xml(
      publication_namespace);
}

Result<std::string> read_hash(const Element& element) {
  std::string hash = net::lower_case(TRY(element.attribute("hash")));
  if (hash.empty() || hash.find_first_not_of("0123456789abcdef") != std::string::npos) {
    return fail("the hash '{}' is not hexadecimal", net::printable(hash));
  }
  return hash;
}

Result<ObjectChange> read_change(const Element& element) {
  const bool withdraws = element.name == "withdraw";
  if (!withdraws && element.name != "publish")
    return fail("<{}> is not allowed here", element.name);
  ObjectChange out{.tag = element.optional_attribute("tag")};
  if (out.tag.size() > longest_tag) return fail("a tag is longer than {} characters", longest_tag);
  out.uri = TRY(element.attribute("uri"));
  if (withdraws || element.attributes.contains("hash")) out.old_hash = TRY(read_hash(element));
  if (!withdraws) out.contents = TRY(element.base64());
  return out;
}

}  // namespace

Result<PublicationQuery> PublicationQuery::parse(std::string_view xml) {
  const Element root = TRY(read_msg(xml, "query"));
  PublicationQuery out{.is_list = root.children.size() == 1 && root.children[0].name == "list"};
  if (out.is_list) return out;
  for (const Element& child : root.children) out.changes.push_back(TRY(read_change(child)));
  return out;
}

std::string PublicationQuery::to_xml() const {
  std::vector<Element> pdus;
  if (is_list) pdus.push_back({"list"});
  for (const auto& [tag, uri, old_hash, contents] : changes) {
    pdus.push_back({contents ? "publish" : "withdraw",
                    {{"tag", tag}, {"uri", uri}},
                    contents ? to_base64(*contents) : ""});
    if (!old_hash.empty()) pdus.back().attributes["hash"] = old_hash;
  }
  return write_msg("query", std::move(pdus));
}

Result<PublicationReply> PublicationReply::parse(std::string_view xml) {
  const Element root = TRY(read_msg(xml, "reply"));
  PublicationReply out;
  for (const Element& child : root.children) {
    if (child.name != root.children[0].name) return fail("it mixes kinds of reply");
    if (child.name == "success") {
      out.success = true;
    } else if (child.name == "list") {
      const std::string uri = TRY(child.attribute("uri"));
      out.hashes[uri] = TRY(read_hash(child));
    } else if (child.name == "report_error") {
      PublicationError& error = out.errors.emplace_back();
      error.code = net::printable(TRY(child.attribute("error_code")));
      if (const auto text = child.child("error_text"))
        error.text = net::printable((*text)->text, 1024);
      if (child.attributes.contains("tag")) error.tag = child.optional_attribute("tag");
    } else {
      return fail("<{}> is not allowed here", child.name);
    }
  }
  return out;
}

std::string PublicationReply::to_xml() const {
  std::vector<Element> pdus;
  if (success) pdus.push_back({"success"});
  for (const auto& [uri, hash] : hashes) pdus.push_back({"list", {{"uri", uri}, {"hash", hash}}});
  for (const auto& [code, text, tag] : errors) {
    pdus.push_back({"report_error", {{"error_code", code}}});
    pdus.back().children.push_back({.name = "error_text", .text = text});
    if (tag) pdus.back().attributes["tag"] = *tag;
  }
  return write_msg("reply", std::move(pdus));
}

}  // namespace fourmap::validation::protocol
