// The addresses of the test traffic: one local host, and a pool of far ones.
#pragma once

#include <vector>

#include "net/mapping.hpp"

namespace fourmap::load {

/// In the form in which a frame takes it.
struct Host {
  Host(net::Ipv4Address address, const net::MappingPrefix& prefix);

  net::Ipv6Address ipv6;
  std::array<std::uint8_t, 4> ipv4;
  std::uint32_t ipv6_sum;  ///< Its share of a checksum.
};

/// The address just above the middle of the block, where a router seldom is.
Host local_host(const net::Binding& local);

/// Draws a block, then an address in it, `count` times, and the same ones in every run. The longest
/// block that holds an address gives its mapping prefix. None is martian or lies in `local`.
Result<std::vector<Host>> far_hosts(std::vector<net::Binding> remote, const net::Ipv4Prefix& local,
                                    std::size_t count);

}  // namespace fourmap::load
