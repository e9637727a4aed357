// Text that comes from users and peers, and the printing of our own types.
#pragma once

#include <fmt/format.h>

#include <concepts>
#include <string>
#include <string_view>

namespace fourmap::net {

/// Makes foreign text safe for one line of a log or terminal: bytes outside printable ASCII become
/// `\xNN`, and text past `limit` bytes becomes `...`.
std::string printable(std::string_view text, std::size_t limit = 200);

/// Without leading and trailing white space, carriage returns and no-break spaces included.
std::string_view trim(std::string_view text);

/// The contents of a text file as UTF-8 with LF line ends and no byte order mark, however it was
/// saved. UTF-16 is recognised by its mark.
std::string clean_text(std::string_view contents);

/// ASCII letters in lower case.
std::string lower_case(std::string_view text);

template <class T>
concept Printable = requires(const T& value) {
  { value.to_string() } -> std::same_as<std::string>;
};

}  // namespace fourmap::net

template <fourmap::net::Printable T>
struct fmt::formatter<T, char> : fmt::formatter<fmt::string_view> {
  template <class Context>
  auto format(const T& value, Context& context) const {
    return fmt::formatter<fmt::string_view>::format(value.to_string(), context);
  }
};
