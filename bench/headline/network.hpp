// The network around the PE of the headline workload, in the forms that the PE and the plain router
// need.
//
//   65,000 hosts -- 1,000 neighbours -- 100 VLANs -- 2 ports -- PE -- 2 ports -- 2 core routers
#pragma once

#include "bench/scene/scene.hpp"

namespace fourmap::bench {

inline constexpr std::uint32_t local_hosts = 65'000, neighbours = 1000, vlans = 100;
/// The customer ports come first. Each core port leads to one of two equal-cost next hops.
inline constexpr dataplane::PortId customer_ports = 2, core_ports = 2,
                                   all_ports = customer_ports + core_ports;

/// A customer's router. It has a /25 of the local block, with 65 hosts in it.
struct Neighbour {
  std::uint32_t number;

  static Neighbour of(net::Ipv4Address host) {
    return {(host.value - local_block.address().value) / 128};
  }
  [[nodiscard]] net::Ipv4Prefix block() const {
    return net::range(local_block.address().value + 128 * number, 25);
  }
  [[nodiscard]] net::Ipv4Address host(std::uint32_t index) const {
    return {block().address().value + 1 + index};
  }
  [[nodiscard]] dataplane::Path path() const;
};

dataplane::Path core_path(unsigned number);

/// Gives a scene's tables these ports, routes and next hops, and turns on MSS clamping.
void connect_to_network(Scene& scene);

}  // namespace fourmap::bench
