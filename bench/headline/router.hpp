// The baseline: a plain IPv4 router, built as DPDK's l3fwd is and with the same library.
//
// It checks the MAC address, the VLAN and the header, looks the destination up in `rte_fib`, picks
// one of two core next hops by a hash of the flow, counts the hop, and writes the link header with
// its tag. It checks no source, clamps no MSS and counts nothing, as a PE must.
#pragma once

#include "bench/headline/network.hpp"
#include "bench/table/peers.hpp"
#include "dataplane/queue/queue.hpp"

namespace fourmap::bench {

/// The routes to the blocks of the Internet, and to the neighbours.
Fib make_router_fib(const Blocks& remote);

class PlainRouter {
 public:
  static constexpr std::size_t largest_burst = 128;

  /// It asks a port again until it has `burst` packets, or gets none.
  PlainRouter(rte_fib* fib, std::vector<dataplane::Queue*> ports, std::size_t burst);

  /// One round over all ports. Returns the number of packets received.
  std::size_t poll();

 private:
  struct alignas(32) Adjacency {
    std::array<std::uint8_t, 16> link{};  ///< The bytes before the EtherType.
    std::uint32_t link_size = 0;
    std::uint32_t mtu = 0;
    std::uint32_t port = 0;
    std::uint32_t alternatives = 0;  ///< A mask for the hash, which is added to the index.
  };

  struct Input {
    std::uint64_t mac = 0;
    std::array<bool, 4096> vlans{};
  };

  void route(std::span<rte_mbuf*> packets, const Input& input);

  rte_fib* fib_;
  std::vector<dataplane::Queue*> ports_;
  std::size_t burst_;
  std::vector<Adjacency> adjacencies_;
  std::array<Input, all_ports> inputs_;
};

}  // namespace fourmap::bench
