// DPDK's own longest-prefix matches, each set up as well as it can be: on hugepages, with the
// smallest next hops that do, and with AVX-512 where there is some.
#pragma once

#include <memory>
#include <span>
#include <vector>

#include "net/prefix.hpp"

struct rte_fib;
struct rte_lpm;

namespace fourmap::bench {

struct Route {
  net::Ipv4Prefix block;
  std::uint16_t next_hop;
};

struct PeerDeleter {
  void operator()(rte_fib* fib) const;
  void operator()(rte_lpm* lpm) const;
};
using Fib = std::unique_ptr<rte_fib, PeerDeleter>;
using DpdkLpm = std::unique_ptr<rte_lpm, PeerDeleter>;

/// The routes are in order.
Fib make_fib(std::span<const Route> routes);
DpdkLpm make_lpm(std::span<const Route> routes);

}  // namespace fourmap::bench
