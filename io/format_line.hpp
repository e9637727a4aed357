// The line that opens each of our binary files: the name of its format, a space, and its version.
#pragma once

#include "io/file.hpp"
#include "net/number.hpp"

namespace fourmap::io {

struct FormatLine {
  std::string_view name;
  unsigned version;

  [[nodiscard]] net::Bytes bytes() const {
    const std::string line = fmt::format("{} {}\n", name, version);
    return {line.begin(), line.end()};
  }

  /// What follows the line.
  [[nodiscard]] Result<net::ByteView> skip(net::ByteView file) const {
    const std::string_view text = as_text(file);
    const std::size_t end = text.find('\n');
    const auto found =
        text.starts_with(fmt::format("{} ", name)) && end != text.npos
            ? net::parse_number<unsigned>(text.substr(0, end).substr(name.size() + 1))
            : std::nullopt;
    if (found == version) return file.subspan(end + 1);
    if (found > version) return fail("it is in format {}, of a later release of fourmap", *found);
    return fail("it is damaged, or another kind of file");
  }
};

}  // namespace fourmap::io
