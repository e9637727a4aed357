// Small XML documents as a tree, read with expat, and written.
#pragma once

#include <map>
#include <vector>

#include "net/bytes.hpp"
#include "net/result.hpp"

namespace fourmap::validation::protocol {

struct Element {
  static constexpr std::size_t deepest_nesting = 8;
  /// Elements and attributes together.
  static constexpr std::size_t most_nodes = 500'000;

  std::string name;  ///< Without the namespace, which is the root's.
  std::map<std::string, std::string, std::less<>> attributes;
  std::string text;
  std::vector<Element> children;

  /// Refuses document types, and with them entities, and elements of any other namespace. The
  /// caller has bounded the size.
  static Result<Element> parse(std::string_view xml, std::string_view xml_namespace);
  [[nodiscard]] std::string to_xml(std::string_view xml_namespace) const;

  [[nodiscard]] Result<std::string> attribute(std::string_view key) const;
  /// Empty if there is none.
  [[nodiscard]] std::string optional_attribute(std::string_view key) const;
  /// Fails unless there is exactly one.
  [[nodiscard]] Result<const Element*> child(std::string_view child_name) const;
  [[nodiscard]] Result<net::Bytes> base64() const;
  /// Checks the name of a root, and its attribute `version`.
  [[nodiscard]] Result<> expect(std::string_view root_name, std::string_view version) const;
};

}  // namespace fourmap::validation::protocol
