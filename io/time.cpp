#include "io/time.hpp"

#include <algorithm>
#include <charconv>
#include <ctime>

#include "net/number.hpp"

namespace fourmap::io {

net::UnixTime clock_time() {
  // time() reads a coarser clock, which lags behind the one that other programs see.
  timespec now{};
  clock_gettime(CLOCK_REALTIME, &now);
  return now.tv_sec;
}

std::string format_time(net::UnixTime time) {
  std::tm fields{};
  std::array<char, 32> text{};
  gmtime_r(&time, &fields);
  return {text.data(), std::strftime(text.data(), text.size(), "%FT%TZ", &fields)};
}

Result<net::UnixTime> parse_time(std::string_view text) {
  std::string clean = net::lower_case(net::trim(text));
  // Nothing in the RPKI is finer than a second.
  if (const std::size_t dot = clean.find('.'); dot != std::string::npos) {
    const std::size_t end = std::min(clean.find_first_not_of("0123456789", dot + 1), clean.size());
    const bool after_seconds =
        clean.find_first_of("-:") > dot || (dot > 6 && clean[dot - 6] == ':');
    if (after_seconds && end > dot + 1) clean.erase(dot, end - dot);
  }
  // Eight digits or fewer are more likely a date without hyphens than a time before 1973.
  const auto number = net::parse_number<net::UnixTime>(clean);
  if (number && clean.size() > 8 && clean.size() < 12) return *number;

  std::ranges::replace(clean, 't', ' ');
  std::ranges::replace(clean, 'z', 'Z');
  for (const char* format : {"%F %T%z", "%F %T", "%F"}) {
    std::tm fields{};
    const char* rest = strptime(clean.c_str(), format, &fields);
    if (rest == nullptr || *rest != '\0') continue;
    const auto [offset, day_of_month] = std::pair(fields.tm_gmtoff, fields.tm_mday);
    const net::UnixTime seconds = timegm(&fields);
    if (fields.tm_mday == day_of_month) return seconds - offset;
  }
  return fail("'{}' is not a time such as 2030-01-31T12:00:00Z, or Unix seconds",
              net::printable(text));
}

Result<net::UnixTime> parse_duration(std::string_view text) {
  constexpr std::array<std::pair<std::string_view, net::UnixTime>, 7> units{
      {{"", 1}, {"s", 1}, {"m", 60}, {"h", 3600}, {"d", day}, {"w", 7 * day}, {"y", 365 * day}}};
  text = net::trim(text);
  std::uint32_t count = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), count);
  const std::string unit = net::lower_case(net::trim({end, text.end()}));
  for (const auto& [name, seconds] : units) {
    if (count > 0 && unit == name && count * seconds <= 100 * 365 * day) return count * seconds;
  }
  return fail("'{}' is not a duration from 1s to 100y, such as 30s, 10m, 12h or 7d",
              net::printable(text));
}

}  // namespace fourmap::io
