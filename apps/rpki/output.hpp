// Printing that several commands share. JSON is streamed, since a report can have a million rows.
#pragma once

#include <fmt/format.h>

#include <string>

namespace fourmap::rpki {

/// `text` is printable ASCII, as `net::printable` makes it.
inline std::string json_string(std::string_view text) {
  std::string out = "\"";
  for (const char c : text) {
    if (c == '"' || c == '\\') out += '\\';
    out += c;
  }
  return out + '"';
}

/// `"key": [...]` with one row on each line, and no line end after the bracket.
template <class Rows, class Format>
void print_json_array(std::string_view key, const Rows& rows, Format format) {
  fmt::print("  \"{}\": [", key);
  const char* separator = "\n";
  for (const auto& row : rows) {
    fmt::print("{}    {}", separator, format(row));
    separator = ",\n";
  }
  fmt::print("{}]", rows.empty() ? "" : "\n  ");
}

/// "1 MOA", "2 MOAs"
inline std::string counted(std::size_t count, std::string_view noun) {
  return fmt::format("{} {}{}", count, noun, count == 1 ? "" : "s");
}

}  // namespace fourmap::rpki
