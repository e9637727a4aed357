// The IPv4 routes that BGP has learnt, and the link on which each of their gateways lies.
#pragma once

#include "control/host/link_layer.hpp"

namespace fourmap::control::host {

/// Among Linux's routes to a prefix, a learnt one stands at this metric.
inline constexpr std::uint32_t learnt_metric = 46;

/// FRR takes the top byte of a kernel route's metric as its administrative distance, and installs
/// no route of its own beside one with a lower distance.
constexpr std::uint32_t at_distance(std::uint8_t distance, std::uint32_t metric) {
  return std::uint32_t{distance} << 24U | metric;
}

struct LearntRoute {
  net::IpAddress gateway;
  unsigned ifindex = 0;    ///< 0 while the gateway is on no link that is up.
  std::size_t routes = 0;  ///< How many have this gateway.
};

class LearntRoutes {
 public:
  /// `resolved` is false if the gateway has left its link.
  using Concerned = std::function<void(const net::Ipv4Prefix& prefix, bool resolved)>;

  explicit LearntRoutes(const LinkLayer& layer) : layer_(layer) {}

  /// With no gateway, removes the route. False if nothing has changed.
  bool set(const net::Ipv4Prefix& prefix, const std::optional<net::IpAddress>& gateway);
  [[nodiscard]] std::optional<LearntRoute> find(const net::Ipv4Prefix& prefix) const;
  [[nodiscard]] bool uses(const NeighbourKey& gateway) const;

  /// Each marks the gateways that may have moved.
  void note(const LinkChanges& changes);
  void note_route(const net::IpPrefix& prefix);
  /// Resolves marked gateways, and names some routes of those that moved. False if there was
  /// nothing to do.
  bool step(const Concerned& concerned);

 private:
  using Id = std::uint32_t;
  struct State {
    unsigned ifindex = 0;
    bool dropped = false;  ///< Linux may have dropped its copies of the routes.
    net::Ipv4Index prefixes;
  };

  [[nodiscard]] unsigned resolve(const net::IpAddress& gateway) const;
  void release(Id id);

  const LinkLayer& layer_;
  net::Interner<net::IpAddress, State> gateways_;
  std::map<net::IpAddress, Id> by_address_;
  net::Ipv4Map<Id> routes_;
  std::set<Id> marked_;
  std::map<Id, std::optional<net::Ipv4Prefix>> walks_;
  Id last_walk_ = 0;
};

}  // namespace fourmap::control::host
