// Whole numbers in text.
#pragma once

#include <charconv>
#include <optional>
#include <string_view>

namespace fourmap::net {

/// Empty unless all of `text` is a number that `T` can hold.
template <class T>
std::optional<T> parse_number(std::string_view text, int base = 10) {
  T value{};
  const auto [end, error] = std::from_chars(text.begin(), text.end(), value, base);
  return error == std::errc{} && end == text.end() ? std::optional(value) : std::nullopt;
}

}  // namespace fourmap::net
