// Blocks as ranges of numbers, for those who count addresses.
#pragma once

#include "net/prefix.hpp"

namespace fourmap::control {

constexpr std::uint64_t addresses_in(const net::Ipv4Prefix& block) {
  return std::uint64_t{1} << (net::Ipv4Address::bits - block.length());
}

/// One past its last address.
constexpr std::uint64_t end_of(const net::Ipv4Prefix& block) {
  return block.address().value + addresses_in(block);
}

/// In the order of prefixes, all that follows this lies beyond the block.
constexpr net::Ipv4Prefix last_inside(const net::Ipv4Prefix& block) {
  return net::Ipv4Prefix::containing({static_cast<std::uint32_t>(end_of(block) - 1)},
                                     net::Ipv4Address::bits);
}

}  // namespace fourmap::control
