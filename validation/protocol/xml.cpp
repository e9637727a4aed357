#include "validation/protocol/xml.hpp"

#include <expat.h>

#include <algorithm>
#include <memory>

#include "net/text.hpp"
#include "net/try.hpp"
#include "validation/common/expat_position.hpp"
#include "validation/objects/crypto.hpp"

namespace fourmap::validation::protocol {
namespace {

struct TreeBuilder {
  XML_Parser parser;
  std::string_view xml_namespace;
  std::vector<Element> open{1};  ///< The first takes the root as its child.
  std::size_t nodes = 0;
  std::string error;

  void stop(std::string cause) {
    if (error.empty()) error = std::move(cause);
    XML_StopParser(parser, XML_FALSE);
  }

  void start(std::string_view name, const char** attributes) {
    const std::size_t space = name.rfind(' ');
    const std::string found(name.substr(0, space == name.npos ? 0 : space));
    Element& element = open.emplace_back();
    element.name = net::printable(name.substr(space + 1));
    // Krill up to 0.9 leaves the last slash out.
    if (found != xml_namespace && found + '/' != xml_namespace) {
      return stop(fmt::format("<{}> is not in the namespace {}", element.name, xml_namespace));
    }
    if (open.size() > Element::deepest_nesting + 1) return stop("elements are nested too deeply");
    for (++nodes; *attributes != nullptr && nodes <= Element::most_nodes;
         attributes += 2, ++nodes) {
      element.attributes[attributes[0]] = attributes[1];
    }
    if (nodes > Element::most_nodes) {
      stop(fmt::format("there are more than {} elements and attributes", Element::most_nodes));
    }
  }

  void end() {
    Element closed = std::move(open.back());
    open.pop_back();
    open.back().children.push_back(std::move(closed));
  }
};

TreeBuilder& builder_at(void* context) { return *static_cast<TreeBuilder*>(context); }

void append_escaped(std::string& out, std::string_view text) {
  for (const char c : text) {
    if (std::string_view("<>&\"\t\n\r").contains(c)) {
      out += fmt::format("&#{};", int{c});
    } else {
      out += c;
    }
  }
}

void append_element(std::string& out, const Element& element, std::string_view declaration) {
  out += fmt::format("<{}{}", element.name, declaration);
  for (const auto& [key, value] : element.attributes) {
    out += fmt::format(" {}=\"", key);
    append_escaped(out, value);
    out += '"';
  }
  if (element.text.empty() && element.children.empty()) {
    out += "/>\n";
    return;
  }
  out += element.children.empty() ? ">" : ">\n";
  append_escaped(out, element.text);
  for (const Element& child : element.children) append_element(out, child, "");
  out += fmt::format("</{}>\n", element.name);
}

}  // namespace

Result<Element> Element::parse(std::string_view xml, std::string_view xml_namespace) {
  const std::unique_ptr<XML_ParserStruct, decltype(&XML_ParserFree)> owner(
      XML_ParserCreateNS("UTF-8", ' '), XML_ParserFree);
  if (!owner) throw std::bad_alloc();
  XML_Parser parser = owner.get();
  TreeBuilder builder{parser, xml_namespace};
  XML_SetUserData(parser, &builder);
  XML_SetElementHandler(
      parser,
      [](void* context, const char* tag, const char** pairs) {
        builder_at(context).start(tag, pairs);
      },
      [](void* context, const char*) { builder_at(context).end(); });
  XML_SetCharacterDataHandler(parser, [](void* context, const char* piece, int size) {
    builder_at(context).open.back().text.append(piece, size);
  });
  XML_SetStartDoctypeDeclHandler(parser,
                                 [](void* context, const char*, const char*, const char*, int) {
                                   builder_at(context).stop("a DOCTYPE is not allowed");
                                 });
  if (XML_Parse(parser, xml.data(), static_cast<int>(xml.size()), 1) != XML_STATUS_OK) {
    return fail("line {}: {}", line_number(parser),
                builder.error.empty() ? XML_ErrorString(XML_GetErrorCode(parser)) : builder.error);
  }
  return std::move(builder.open.front().children.at(0));
}

std::string Element::to_xml(std::string_view xml_namespace) const {
  std::string out;
  append_element(out, *this, fmt::format(" xmlns=\"{}\"", xml_namespace));
  return out;
}

Result<std::string> Element::attribute(std::string_view key) const {
  if (!attributes.contains(key)) return fail("<{}> lacks the attribute {}", name, key);
  return optional_attribute(key);
}

std::string Element::optional_attribute(std::string_view key) const {
  const auto found = attributes.find(key);
  return found == attributes.end() ? "" : found->second;
}

Result<const Element*> Element::child(std::string_view child_name) const {
  if (std::ranges::count(children, child_name, &Element::name) != 1) {
    return fail("<{}> must have one <{}>", name, child_name);
  }
  return &*std::ranges::find(children, child_name, &Element::name);
}

Result<net::Bytes> Element::base64() const {
  return within(fmt::format("<{}>", name), from_base64(text));
}

Result<> Element::expect(std::string_view root_name, std::string_view version) const {
  if (name != root_name) return fail("it is a <{}>, and not a <{}>", name, root_name);
  if (TRY(attribute("version")) != version) return fail("its version must be {}", version);
  return {};
}

}  // namespace fourmap::validation::protocol
