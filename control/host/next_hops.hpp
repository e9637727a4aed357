// The next hops that routes share, and their adjacencies. A new MAC address, a dead gateway or a
// changed nexthop object rewrites the few next hops that name it, and no route.
#pragma once

#include "control/host/link_layer.hpp"

namespace fourmap::control::host {

class NextHops {
 public:
  explicit NextHops(const LinkLayer& layer) : layer_(layer) {}

  /// Takes a reference. `no_next_hop` if the numbers have run out.
  dataplane::NextHopId acquire(const NextHopKey& key, dataplane::Batch& batch);
  void release(dataplane::NextHopId id, dataplane::Batch& batch);

  /// Each marks the next hops that depend on something which has changed.
  void mark_link(unsigned ifindex);
  void mark_neighbour(const NeighbourKey& neighbour);
  void mark_gateways(const std::set<net::IpAddress>& addresses);
  void mark_objects();
  void mark_fixed_paths() { mark_link(0); }
  /// Rewrites some of the marked ones. False if there were none.
  bool refresh(dataplane::Batch& batch);

  [[nodiscard]] const NextHopKey& key(dataplane::NextHopId id) const { return entries_[id]; }
  /// It has a path out of a port.
  [[nodiscard]] bool is_usable(dataplane::NextHopId id) const {
    return id != dataplane::no_next_hop && !entries_.data(id).paths.empty();
  }
  [[nodiscard]] std::optional<NeighbourKey> neighbour_of(
      const dataplane::Unresolved& waiting) const;
  /// Adds the gateways and hosts in use that Linux should ask after, for some next hops from
  /// `first` on. Linux sees none of our traffic, and would let them go stale. Returns where to go
  /// on, or 0.
  std::uint32_t find_doubtful(std::uint32_t first, std::set<NeighbourKey>& doubtful) const;

 private:
  struct State {
    std::vector<Gateway> gateways;  ///< As they are in the index.
    std::vector<Adjacency> paths;
    std::vector<dataplane::CircuitKey> feasible;  ///< Beyond those of the paths.
  };
  /// An interface, a neighbour on it, and the next hop. Fixed paths are under interface 0.
  using Use = std::tuple<unsigned, std::optional<net::IpAddress>, dataplane::NextHopId>;

  void update(dataplane::NextHopId id, State state, dataplane::Batch& batch);
  [[nodiscard]] State state_of(const NextHopKey& key) const;

  const LinkLayer& layer_;
  net::Interner<NextHopKey, State> entries_;
  std::set<Use> uses_;
  std::set<dataplane::NextHopId> with_objects_;
  std::set<dataplane::NextHopId> marked_;
};

}  // namespace fourmap::control::host
