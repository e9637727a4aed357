// Our ports among Linux's interfaces, and the paths from them to a next hop's neighbours.
#pragma once

#include "control/host/config.hpp"
#include "control/host/kernel_links.hpp"
#include "control/host/kernel_routes.hpp"
#include "dataplane/api/dataplane.hpp"

namespace fourmap::control::host {

/// A neighbour from the config, or the virtual interface.
struct FixedPath {
  dataplane::PortId port = 0;
  std::uint16_t vlan = 0;
  net::MacAddress neighbour;
  std::optional<GatewayName> bfd;

  bool operator==(const FixedPath&) const = default;
};

/// Where routes lead, as far as the source check cares: to links of Linux's, or to circuits.
struct Feasible {
  std::vector<unsigned> links;  ///< Both are in order.
  std::vector<dataplane::CircuitKey> circuits;

  bool operator==(const Feasible&) const = default;
};

/// The identity of a next hop.
struct NextHopKey {
  Target target;
  std::vector<FixedPath> fixed;
  /// On-link IPv6 leads nowhere: a whole mapping prefix cannot be resolved address by address.
  bool ipv6 = false;
  /// Where the prefix's other routes lead (RFC 3704 section 2.3). Mostly there are none.
  Feasible others;

  bool operator==(const NextHopKey&) const = default;
  template <class H>
  friend H AbslHashValue(H state, const NextHopKey& key) {
    for (const FixedPath& each : key.fixed)
      state = H::combine(std::move(state), each.port, each.vlan, each.neighbour.bytes);
    return H::combine(std::move(state), key.target, key.others.links, key.others.circuits);
  }
};

/// One path of a next hop, down to the Ethernet header.
struct Adjacency {
  dataplane::Path path;
  Gateway gateway;  ///< With no interface for a fixed path.

  bool operator==(const Adjacency&) const = default;
};

struct LinkLayer {
  const KernelLinks& links;
  const KernelRoutes& routes;
  /// By number. Blank for the virtual interface, and for a number that no port has.
  std::vector<dataplane::PortStatus> ports;
  std::optional<dataplane::PortId> virtual_port;
  std::uint8_t distance = 0;            ///< Of the learnt routes among Linux's.
  std::set<GatewayName> dead_gateways;  ///< Their BFD sessions are not up.

  /// Returns the links whose `path_on` this changes.
  std::set<unsigned> set_ports(std::vector<dataplane::PortStatus> statuses);
  /// If Linux has no part in any port, its routes and addresses are nothing to us.
  [[nodiscard]] bool uses_linux() const;
  /// Up to the neighbour, if the interface is active, and is a port or lies above one by VLAN
  /// interfaces, macvlans and ipvlans with at most two tags.
  [[nodiscard]] std::optional<dataplane::Path> path_on(unsigned ifindex) const;
  /// Fills in what concerns the addresses of Linux's interfaces above each port. Their own `mac`
  /// must be set.
  void add_upper_addresses(std::span<dataplane::PortSettings> settings) const;
  [[nodiscard]] bool is_dead(const Gateway& gateway) const;
  /// Linux passes over a route whose links are all down, if it is told to. We always do, and a dead
  /// gateway counts as such a link.
  [[nodiscard]] bool is_down(const Target& target) const;
  /// Adds all the ways of a next hop, whether or not they work now.
  void add_ways(const NextHopKey& key, Feasible& feasible) const;
  /// The paths that can carry traffic now. A heavier gateway comes more often.
  [[nodiscard]] std::vector<Adjacency> resolve(const NextHopKey& key) const;
};

}  // namespace fourmap::control::host
