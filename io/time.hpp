// Times and durations as people write them.
#pragma once

#include "net/mapping.hpp"

namespace fourmap::io {

inline constexpr net::UnixTime day = 86'400;

net::UnixTime clock_time();
/// `2019-04-06T12:00:00Z`
std::string format_time(net::UnixTime time);
/// RFC 3339, in which the zone (UTC) or the whole time of day may be left out; or Unix seconds.
Result<net::UnixTime> parse_time(std::string_view text);
/// A number with a unit, `s`, `m`, `h`, `d`, `w` or `y`, as seconds. No unit means seconds.
Result<net::UnixTime> parse_duration(std::string_view text);

}  // namespace fourmap::io
