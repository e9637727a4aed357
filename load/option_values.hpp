// Reads the values of options. An error names the option.
#pragma once

#include <algorithm>
#include <charconv>
#include <ranges>

#include "net/mapping.hpp"
#include "net/try.hpp"

namespace fourmap::load::option {

/// With `k` or `M` behind it, thousands or millions.
inline Result<double> number(std::string_view option, std::string_view text, double least,
                             double most) {
  double value = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), value);
  const std::string_view unit(end, text.end());
  value *= unit == "k" ? 1e3 : unit == "M" ? 1e6 : 1;
  const bool understood = error == std::errc() && (unit.empty() || unit == "k" || unit == "M");
  if (understood && value >= least && value <= most) return value;
  return fail("{}: \"{}\" is not a number from {} to {}", option, net::printable(text), least,
              most);
}

inline Result<> in_range(std::string_view option, unsigned value, unsigned least, unsigned most) {
  if (value >= least && value <= most) return {};
  return fail("{}: {} is not from {} to {}", option, value, least, most);
}

inline Result<> power_of_two(std::string_view option, unsigned value, unsigned least,
                             unsigned most) {
  if (!std::has_single_bit(value)) return fail("{}: {} is not a power of two", option, value);
  return in_range(option, value, least, most);
}

inline std::vector<std::string_view> items(std::span<const std::string> lists) {
  std::vector<std::string_view> all;
  for (const std::string_view list : lists) {
    for (const auto item : std::views::split(list, ',')) {
      all.push_back(net::trim({item.begin(), item.end()}));
    }
  }
  return all;
}

template <class Choice>
Result<Choice> choose(std::string_view option, std::string_view text,
                      std::span<const std::string_view> names) {
  const auto found = std::ranges::find(names, net::lower_case(text));
  if (found != names.end()) return Choice(found - names.begin());
  return fail("{}: \"{}\" is not one of {}", option, net::printable(text), fmt::join(names, ", "));
}

inline Result<net::Binding> binding(std::string_view text) {
  const std::size_t comma = text.find(',');
  if (comma == std::string_view::npos) {
    return fail("\"{}\" is not BLOCK,MAPPING-PREFIX", net::printable(text));
  }
  return net::Binding{TRY(net::Ipv4Prefix::parse(net::trim(text.substr(0, comma)))),
                      TRY(net::MappingPrefix::parse(net::trim(text.substr(comma + 1))))};
}

}  // namespace fourmap::load::option
