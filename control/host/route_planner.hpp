// Chooses the workers' routes from those of the config, of Linux and of BGP, and keeps their next
// hops, port settings and host addresses up to date. There is no I/O in here.
//
// A change only marks the prefixes and next hops that it concerns. `step` works through those.
#pragma once

#include "control/host/config.hpp"
#include "control/host/learnt_routes.hpp"
#include "control/host/next_hops.hpp"
#include "control/rules/routes.hpp"

namespace fourmap::control::host {

class RoutePlanner {
 public:
  struct Handlers {
    /// `reach` and `has_route` may answer differently inside the prefix. `lost` says that it had a
    /// usable route, and has none now.
    std::function<void(const net::IpPrefix& prefix, bool lost)> route_changed;
    /// Linux's copy of this learnt route must be written or removed.
    std::function<void(const net::Ipv4Prefix& prefix)> learnt_changed;
    std::function<void(const LearntNextHop&, const Resolution&)> resolved = [](auto&, auto&) {};
  };

  /// `layer` must outlive the planner.
  RoutePlanner(const LinkLayer& layer, Handlers handlers)
      : layer_(layer),
        handlers_(std::move(handlers)),
        learnt_(layer, {std::bind_front(&RoutePlanner::choose_given, this), handlers_.resolved}),
        next_hops_(layer) {}

  /// By number, as many as the layer has.
  void configure(std::vector<PortConfig> ports);
  /// One has gone up or down.
  void note_ports();
  /// The first port in which Linux has a part has come, or the last has gone.
  void note_use_of_linux();
  /// Gateways with these addresses have died, or have come back.
  void note_gateways(const std::set<net::IpAddress>& addresses);
  void note(const LinkChanges& changes);
  void note(const RouteChanges& changes);
  void set_learnt(const net::Ipv4Prefix& prefix, const std::optional<LearntNextHop>& next_hop);
  /// False if nothing has changed.
  bool set_other_learnt(const net::Ipv4Prefix& prefix, std::span<const LearntNextHop> next_hops);

  [[nodiscard]] bool pending() const;
  /// Adds a few hundred changes to the batch.
  void step(dataplane::Batch& batch);
  /// Adds the settings of the ports, without waiting for a step.
  void update_ports(dataplane::Batch& batch);

  [[nodiscard]] Reach reach(const net::MappingPrefix& prefix) const;
  /// True if a route covers the whole block and leads out of a port. A default route from Linux
  /// does not count: it says nothing of this customer.
  [[nodiscard]] bool has_route(const net::Ipv4Prefix& block) const;
  /// The same, if that route is from the config.
  [[nodiscard]] bool has_static_route(const net::Ipv4Prefix& block) const;
  [[nodiscard]] const NextHops& next_hops() const { return next_hops_; }
  [[nodiscard]] const LearntRoutes& learnt() const { return learnt_; }
  [[nodiscard]] LearntRoutes& learnt() { return learnt_; }

 private:
  /// A route as the workers have it.
  struct Planned {
    dataplane::NextHopId next_hop = 0;
    bool usable = false;

    bool operator==(const Planned&) const = default;
  };

  void mark_static_routes();
  void mark_hosts_in(const net::Ipv4Prefix& prefix);
  void mark_routes_to(const std::function<bool(const Target&)>& concerned);
  void walk_targets();
  void update_host_addresses(dataplane::Batch& batch);
  void update_route(const net::IpPrefix& prefix, dataplane::Batch& batch);
  /// Nothing for no route. A next hop with no paths ends the search.
  [[nodiscard]] std::optional<NextHopKey> choose(const net::IpPrefix& prefix) const;
  [[nodiscard]] std::optional<NextHopKey> choose_exact(const net::IpPrefix& prefix) const;
  [[nodiscard]] Feasible others_of(const net::Ipv4Prefix& prefix, const NextHopKey& best,
                                   const std::optional<LearntRoute>& learnt) const;
  /// As `choose_exact`, without the learnt routes.
  [[nodiscard]] std::optional<NextHopKey> choose_given(const net::IpPrefix& prefix) const;
  [[nodiscard]] std::optional<NextHopKey> choose_among(
      const net::IpPrefix& prefix, const std::optional<LearntRoute>& learnt) const;
  [[nodiscard]] std::optional<NextHopKey> choose_on_link_host(net::Ipv4Address host) const;
  [[nodiscard]] NextHopKey key_of(const RouteList& list, const Route& best, bool ipv6) const;
  [[nodiscard]] bool is_static(const net::IpPrefix& prefix, const Planned& route) const;
  template <class Prefix>
  [[nodiscard]] Reach reach_of(const net::PrefixMap<Prefix, Planned>& routes,
                               const Prefix& prefix) const;

  const LinkLayer& layer_;
  Handlers handlers_;
  std::vector<PortConfig> ports_;
  net::IpMap<std::vector<FixedPath>> static_routes_;
  LearntRoutes learnt_;
  net::Ipv4Map<Feasible> other_learnt_;

  // What is marked.
  bool ports_marked_ = false;
  bool addresses_marked_ = false;
  bool others_marked_ = false;  ///< Next hops or learnt routes may be.
  net::IpSet marked_;
  net::IpCursor last_marked_;
  std::map<TargetId, net::IpCursor> walks_;
  TargetId last_walk_ = 0;

  // What the workers have.
  std::vector<std::optional<dataplane::PortSettings>> port_settings_;
  std::vector<net::IpAddress> host_addresses_;  ///< In order.
  net::IpMap<Planned> routes_;
  NextHops next_hops_;
};

}  // namespace fourmap::control::host
