#include "control/config/own_address.hpp"

#include "net/prefix.hpp"

namespace fourmap::control::config {
namespace {

struct SpecialRange {
  std::string_view range;
  Scope scope;
  std::string_view kind;
};

/// RFC 6890 and RFC 4291 section 2. The first match counts.
constexpr std::array<SpecialRange, 12> special_ranges{{
    {"0.0.0.0/32", Scope::none, "the unspecified address"},
    {"0.0.0.0/8", Scope::link, "a reserved address"},
    {"127.0.0.0/8", Scope::host, "a loopback address"},
    {"169.254.0.0/16", Scope::link, "a link-local address"},
    {"224.0.0.0/4", Scope::none, "a multicast address"},
    {"255.255.255.255/32", Scope::none, "the broadcast address"},
    {"240.0.0.0/4", Scope::link, "a reserved address"},
    {"::/128", Scope::none, "the unspecified address"},
    {"::1/128", Scope::host, "a loopback address"},
    {"::ffff:0:0/96", Scope::none, "an IPv4-mapped address"},
    {"fe80::/10", Scope::link, "a link-local address"},
    {"ff00::/8", Scope::none, "a multicast address"},
}};

/// Indexed by `Scope`.
constexpr std::array<std::string_view, 3> scope_limits{
    "no packet can come from", "never leaves the host", "routers do not forward"};

const SpecialRange* special_range_of(const net::IpAddress& address) {
  const auto* const found = std::ranges::find_if(special_ranges, [&](const SpecialRange& each) {
    const net::IpPrefix range = net::IpPrefix::parse(each.range).value();
    if (range.index() != address.index()) return false;
    return range.ipv4() != nullptr ? range.ipv4()->contains(*address.ipv4())
                                   : range.ipv6()->contains(*address.ipv6());
  });
  return found == special_ranges.end() ? nullptr : found;
}

}  // namespace

std::optional<std::string> why_unusable(const net::IpAddress& address, Scope needed) {
  const SpecialRange* const special = special_range_of(address);
  if (special == nullptr || special->scope >= needed) return std::nullopt;
  return fmt::format("{} is {}, which {}", address, special->kind,
                     scope_limits[std::size_t(special->scope)]);
}

Scope scope_towards(const net::IpAddress& peer) {
  return why_unusable(peer, Scope::link) ? Scope::host : Scope::link;
}

}  // namespace fourmap::control::config
