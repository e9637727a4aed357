// Tables of IPv4 blocks, and hosts in them.
#pragma once

#include <span>
#include <string>
#include <vector>

#include "net/special.hpp"

namespace fourmap::bench {

using Blocks = std::vector<net::Ipv4Prefix>;

/// What the PE under test serves (RFC 2544 appendix C.2.2).
inline constexpr net::Ipv4Prefix local_block = net::range(0xc6120000, 15);

/// Those of `routes/ipv4-table.txt.gz` under FOURMAP_TEST_DATA, or else as many synthetic ones.
const Blocks& internet_blocks();
/// Says which.
std::string describe_internet_blocks();

/// A random part of `internet_blocks`, or all of them and synthetic ones besides. In order.
Blocks some_blocks(std::size_t count);

/// Random hosts in random blocks, too many for their lookups to stay in a core's caches.
std::vector<net::Ipv4Address> random_hosts(const Blocks& blocks);

}  // namespace fourmap::bench
