// IPv4 ranges with a special purpose (RFC 6890).
#pragma once

#include <algorithm>

#include "net/prefix.hpp"

namespace fourmap::net {

constexpr Ipv4Prefix range(std::uint32_t address, unsigned length) {
  return Ipv4Prefix::containing({address}, length);
}

/// What no router forwards from or to as unicast (RFC 1812 section 5.3.7, RFC 3927 section 7).
inline constexpr std::array martians{
    range(0x00000000, 8),   // "this network"
    range(0x7f000000, 8),   // loopback
    range(0xa9fe0000, 16),  // link-local
    range(0xe0000000, 3),   // multicast, reserved and broadcast
};

/// What else is not globally reachable.
inline constexpr std::array non_global{
    range(0x0a000000, 8),  range(0xac100000, 12), range(0xc0a80000, 16),  // private
    range(0xc0000200, 24), range(0xc6336400, 24), range(0xcb007100, 24),  // documentation
    range(0x64400000, 10),                                                // shared (RFC 6598)
    range(0xc0000000, 24),                                                // IETF protocols
    range(0xc6120000, 15),                                                // benchmarking
};

inline constexpr std::array multicast_and_broadcast{range(0xe0000000, 4), range(0xffffffff, 32)};

constexpr bool is_multicast_or_broadcast(Ipv4Address address) {
  return std::ranges::any_of(multicast_and_broadcast,
                             [=](auto& block) { return block.contains(address); });
}

constexpr bool is_martian(Ipv4Address address) {
  return std::ranges::any_of(martians, [=](auto& block) { return block.contains(address); });
}

constexpr bool is_global(Ipv4Address address) {
  // The anycast addresses of PCP and TURN are global, inside a range that is not.
  if (address.value == 0xc0000009 || address.value == 0xc000000a) return true;
  return !is_martian(address) &&
         std::ranges::none_of(non_global, [=](auto& block) { return block.contains(address); });
}

}  // namespace fourmap::net
