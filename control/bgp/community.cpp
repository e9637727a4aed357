#include "control/bgp/community.hpp"

#include <algorithm>
#include <ranges>

#include "net/number.hpp"
#include "net/text.hpp"

namespace fourmap::control::bgp {
namespace {

constexpr auto well_known_communities = std::to_array<std::pair<std::string_view, std::uint32_t>>({
    {"graceful-shutdown", Community::graceful_shutdown},
    {"blackhole", Community::blackhole},
    {"no-export", Community::no_export},
    {"no-advertise", Community::no_advertise},
});

}  // namespace

Result<Community> Community::parse(std::string_view text) {
  const auto pattern = CommunityPattern::parse(text);
  if (pattern && pattern->is_exact() && !pattern->is_large()) return pattern->community();
  return fail("'{}' is not a community such as 64500:46 or no-export", net::printable(text));
}

CommunityPattern CommunityPattern::of(Community community) {
  CommunityPattern pattern;
  pattern.numbers_ = {community.value >> 16, community.value & 0xffff};
  return pattern;
}

Result<CommunityPattern> CommunityPattern::parse(std::string_view text) {
  for (const auto& [name, value] : well_known_communities) {
    if (name == net::lower_case(text)) return of({value});
  }
  const auto colons = std::ranges::count(text, ':');
  bool sound = colons == 1 || colons == 2;
  CommunityPattern pattern;
  for (const auto part : std::views::split(text, ':')) {
    const std::string_view word(part.begin(), part.end());
    const auto number = net::parse_number<std::uint32_t>(word);
    sound &= word == "*" || (number && (colons == 2 || *number <= 0xffff));
    if (!sound) break;
    pattern.numbers_.push_back(number);
  }
  if (sound) return pattern;
  return fail("'{}' is not a community such as 64500:46, 64500:*, 4200000000:4:6 or no-export",
              net::printable(text));
}

bool CommunityPattern::is_exact() const {
  return std::ranges::all_of(numbers_, [](const auto& each) { return each.has_value(); });
}

Attribute CommunityPattern::attribute() const {
  return is_large() ? Attribute::large_communities : Attribute::communities;
}

bool CommunityPattern::matches(net::ByteView community) const {
  net::ByteReader reader(community);
  return std::ranges::all_of(numbers_, [&](const std::optional<std::uint32_t>& wanted) {
    const std::uint32_t number = is_large() ? reader.u32() : reader.u16();
    return wanted.value_or(number) == number;
  });
}

bool CommunityPattern::found_in(const Attributes& attributes) const {
  net::ByteReader list(attributes.find(attribute()).value_or(net::ByteView{}));
  while (!list.empty()) {
    if (matches(list.take(size()))) return true;
  }
  return false;
}

void CommunityPattern::remove_from(Attributes& attributes) const {
  net::ByteReader list(attributes.find(attribute()).value_or(net::ByteView{}));
  net::Bytes kept;
  while (!list.empty()) {
    const net::ByteView community = list.take(size());
    if (!matches(community)) net::ByteWriter(kept).bytes(community);
  }
  kept.empty() ? attributes.erase(attribute()) : attributes.set(attribute(), kept);
}

void CommunityPattern::add_to(Attributes& attributes) const {
  if (found_in(attributes)) return;
  if (!is_large()) return attributes.add(attribute(), community().value);
  net::Bytes large;
  for (const auto& number : numbers_) net::ByteWriter(large).u32(*number);
  attributes.add(attribute(), large);
}

}  // namespace fourmap::control::bgp
