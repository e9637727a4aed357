// The result of anything that can fail on bad input: a value, or a sentence for a person.
#pragma once

#include <fmt/core.h>

#include <expected>
#include <string>
#include <utility>

namespace fourmap {

template <class T = void>
using Result = std::expected<T, std::string>;

template <class... Args>
[[nodiscard]] std::unexpected<std::string> fail(fmt::format_string<Args...> format,
                                                Args&&... args) {
  return std::unexpected(fmt::format(format, std::forward<Args>(args)...));
}

}  // namespace fourmap
