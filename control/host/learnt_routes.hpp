// The IPv4 routes that BGP has learnt, and where each of their next hops leads by the links, by
// Linux's routes and by those of the config.
#pragma once

#include "control/host/link_layer.hpp"
#include "control/rules/next_hop.hpp"

namespace fourmap::control::host {

/// Among Linux's routes to a prefix, a learnt one stands at this metric.
inline constexpr std::uint32_t learnt_metric = 46;

/// FRR takes the top byte of a kernel route's metric as its administrative distance, and installs
/// no route of its own beside one with a lower distance.
constexpr std::uint32_t at_distance(std::uint8_t distance, std::uint32_t metric) {
  return std::uint32_t{distance} << 24U | metric;
}

struct LearntRoute {
  const NextHopKey* key = nullptr;  ///< Null while the next hop is unresolved.
  // For Linux's copy: the neighbour at which the resolution ends, or the first of them.
  net::IpAddress gateway;
  unsigned ifindex = 0;    ///< 0 if there is none.
  std::size_t routes = 0;  ///< How many have this next hop.
};

class LearntRoutes {
 public:
  struct Handlers {
    /// The route of Linux or the config for exactly this prefix.
    std::function<std::optional<NextHopKey>(const net::IpPrefix&)> route_for;
    std::function<void(const LearntNextHop&, const Resolution&)> resolved;
  };
  /// `rewrite` is false if Linux has dropped its copy, and can have none.
  using Concerned = std::function<void(const net::Ipv4Prefix& prefix, bool rewrite)>;

  LearntRoutes(const LinkLayer& layer, Handlers handlers)
      : layer_(layer), handlers_(std::move(handlers)) {}

  /// With no next hop, removes the route. False if nothing has changed.
  bool set(const net::Ipv4Prefix& prefix, const std::optional<LearntNextHop>& next_hop);
  /// Keeps the next hop resolved, with or without routes, until as many calls of `unwatch`.
  Resolution watch(const LearntNextHop& next_hop);
  void unwatch(const LearntNextHop& next_hop) { release(next_hops_.find(next_hop)); }

  [[nodiscard]] std::optional<LearntRoute> find(const net::Ipv4Prefix& prefix) const;
  /// Null unless the next hop is watched and resolved.
  [[nodiscard]] const NextHopKey* key_of(const LearntNextHop& next_hop) const {
    const Id id = next_hops_.find(next_hop);
    return id != 0 && next_hops_.data(id).key ? &*next_hops_.data(id).key : nullptr;
  }
  [[nodiscard]] bool uses(const NeighbourKey& gateway) const { return users_.contains(gateway); }

  /// Each marks the next hops that may have moved.
  void note(const LinkChanges& changes);
  void note_route(const net::IpPrefix& prefix);
  /// Resolves marked next hops, and names some routes of those that moved. False if there was
  /// nothing to do.
  bool step(const Concerned& concerned);

 private:
  using Id = std::uint32_t;
  struct Resolved {
    Resolution resolution{Usability::unresolved};
    std::optional<NextHopKey> key;
    NeighbourKey gateway;

    bool operator==(const Resolved&) const = default;
  };
  struct State : Resolved {
    bool dropped = false;  ///< Linux may have dropped its copies of the routes.
    bool rewrite = false;
    std::size_t routes = 0;
    net::Ipv4Index prefixes;
  };

  [[nodiscard]] Resolved resolve(const LearntNextHop& next_hop) const;
  [[nodiscard]] Resolved on_link(const net::IpAddress& address, unsigned link) const;
  [[nodiscard]] Resolved by_route(const net::IpAddress& address) const;
  Id acquire(const LearntNextHop& next_hop);
  void release(Id id);
  /// `change` is 1 or -1.
  void count_user(const NeighbourKey& gateway, int change);
  void update(Id id);

  const LinkLayer& layer_;
  Handlers handlers_;
  net::Interner<LearntNextHop, State> next_hops_;
  std::set<std::pair<net::IpAddress, Id>> by_address_;
  std::map<NeighbourKey, int> users_;  ///< The next hops that have routes and end at a gateway.
  net::Ipv4Map<Id> routes_;
  std::set<Id> marked_;
  std::map<Id, std::optional<net::Ipv4Prefix>> walks_;
  Id last_walk_ = 0;
};

}  // namespace fourmap::control::host
