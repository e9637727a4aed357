// A streaming reader for XML of RRDP's shape: a root, and elements directly inside it.
#pragma once

#include <functional>
#include <map>

#include "io/file.hpp"

namespace fourmap::validation::rrdp {

inline constexpr std::string_view xml_namespace = "http://www.ripe.net/rpki/rrdp";

struct Element {
  std::string name;  ///< Without the namespace, which is RRDP's.
  std::map<std::string, std::string, std::less<>> attributes;
  std::string text;
  /// Why `text` is incomplete: the element is too large, or has others inside. Else empty.
  std::string error;

  [[nodiscard]] Result<std::string_view> attribute(std::string_view key) const;
};

using OnElement = std::function<Result<>(const Element&)>;

/// Refuses document types (and with them entities), and a tag or comment of more than
/// `element_bytes`. An element with more text than that is passed on with an `error`.
Result<> read_xml(const Path& file, std::size_t element_bytes, const OnElement& on_root,
                  const OnElement& on_child);

}  // namespace fourmap::validation::rrdp
