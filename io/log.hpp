// The log: one line for each event, on standard error. Any thread may write to it.
//
// Control characters are escaped here. Pass foreign text through `net::printable` all the same,
// which also bounds its length.
#pragma once

#include <array>

#include "net/result.hpp"
#include "net/text.hpp"

namespace fourmap::log {

enum class Level : std::uint8_t { debug, info, warning, error };
inline constexpr std::array<std::string_view, 4> level_names{"debug", "info", "warning", "error"};

/// Each place in the code may write this many lines in each period. The rest are counted, and the
/// count is added to its next line. Debug lines are not limited.
inline constexpr unsigned lines_per_period = 200;
inline constexpr unsigned period_seconds = 10;

Result<Level> parse_level(std::string_view name);
void set_level(Level level);
Level level();
void write(Level level, fmt::string_view format, fmt::format_args arguments);

template <class... Args>
void debug(fmt::format_string<Args...> format, Args&&... args) {
  write(Level::debug, format, fmt::make_format_args(args...));
}
template <class... Args>
void info(fmt::format_string<Args...> format, Args&&... args) {
  write(Level::info, format, fmt::make_format_args(args...));
}
template <class... Args>
void warning(fmt::format_string<Args...> format, Args&&... args) {
  write(Level::warning, format, fmt::make_format_args(args...));
}
template <class... Args>
void error(fmt::format_string<Args...> format, Args&&... args) {
  write(Level::error, format, fmt::make_format_args(args...));
}

}  // namespace fourmap::log
