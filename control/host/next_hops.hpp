// The next hops that routes share, and their paths down to the Ethernet header. A new MAC address,
// a dead gateway or a changed nexthop object rewrites one of these, and no route.
#pragma once

#include "control/host/kernel_state.hpp"
#include "dataplane/api/dataplane.hpp"

namespace fourmap::control::host {

/// A neighbour from the config, or the virtual interface.
struct FixedPath {
  dataplane::PortId port = 0;
  std::uint16_t vlan = 0;
  net::MacAddress neighbour;

  auto operator<=>(const FixedPath&) const = default;
};

/// The identity of a next hop.
struct Way {
  Target target;
  std::vector<FixedPath> fixed;
  /// On-link IPv6 leads nowhere: a whole mapping prefix cannot be resolved address by address.
  bool ipv6 = false;

  auto operator<=>(const Way&) const = default;
};

/// Linux's state, and our ports in it.
struct Surroundings {
  const KernelState& kernel;
  std::span<const dataplane::PortStatus> ports;  ///< Without the virtual interface.
  std::optional<dataplane::PortId> virtual_port;

  /// Up to the neighbour, if the interface is a port or a VLAN on one, and is up.
  [[nodiscard]] std::optional<dataplane::Path> path_on(unsigned ifindex) const;
  [[nodiscard]] const Neighbour* neighbour(const NeighbourKey& key) const;
};

struct ResolvedPath {
  dataplane::Path path;
  Gateway gateway;  ///< With no interface for a fixed path.

  bool operator==(const ResolvedPath&) const = default;
};

/// The paths that can carry traffic now. A heavier gateway comes more often.
std::vector<ResolvedPath> resolve(const Way& way, const Surroundings& around);

class NextHops {
 public:
  /// Takes a reference. `no_next_hop` if the numbers have run out.
  dataplane::NextHopId acquire(const Way& way, const Surroundings& around, dataplane::Batch& batch);
  void release(dataplane::NextHopId id, dataplane::Batch& batch);
  /// Rewrites those whose paths have changed.
  void refresh(const Surroundings& around, dataplane::Batch& batch);

  [[nodiscard]] const Way& way(dataplane::NextHopId id) const { return entries_[id].place->first; }
  [[nodiscard]] std::optional<NeighbourKey> neighbour_of(
      const dataplane::Unresolved& waiting) const;
  /// The gateways and hosts in use that Linux should ask after. It sees none of our traffic, and
  /// would let them go stale.
  [[nodiscard]] std::set<NeighbourKey> doubtful(const Surroundings& around) const;

 private:
  using Ids = std::map<Way, dataplane::NextHopId>;
  struct Entry {
    Ids::iterator place;
    std::size_t references = 0;
    std::vector<ResolvedPath> paths;
  };

  void set_paths(dataplane::NextHopId id, std::vector<ResolvedPath> paths, dataplane::Batch& batch);

  Ids ids_;
  std::vector<Entry> entries_{1};  ///< By number, of which 0 is not used.
  std::vector<dataplane::NextHopId> free_;
};

}  // namespace fourmap::control::host
