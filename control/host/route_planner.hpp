// Decides the data plane's routes, next hops, port settings and host addresses from Linux's state
// and the config, and says what changed. There is no I/O in here.
#pragma once

#include "control/host/config.hpp"
#include "control/host/next_hops.hpp"
#include "control/rules/database.hpp"

namespace fourmap::control::host {

class RoutePlanner {
 public:
  /// Follow it with an update of everything.
  void configure(std::vector<PortConfig> ports);
  dataplane::Batch update(const Surroundings& around, const KernelChanges& changes);

  [[nodiscard]] Reach reach(const net::MappingPrefix& prefix) const;
  /// True if a route covers the whole block and leads out of a port. A default route from Linux
  /// does not count: it says nothing of this customer.
  [[nodiscard]] bool has_route(const net::Ipv4Prefix& block) const;
  [[nodiscard]] const NextHops& next_hops() const { return next_hops_; }

 private:
  struct Round;

  void update_ports(Round& round);
  void update_host_addresses(Round& round);
  void update_route(Round& round, const net::IpPrefix& prefix);
  void update_hosts_in(Round& round, const net::Ipv4Prefix& prefix);
  /// Nothing for no route. A way with no paths ends the search.
  std::optional<Way> choose(Round& round, const net::IpPrefix& prefix) const;
  std::optional<Way> choose_exact(Round& round, const net::IpPrefix& prefix) const;
  std::optional<Way> choose_on_link_host(Round& round, net::Ipv4Address host) const;
  template <class Prefix>
  [[nodiscard]] Reach reach_of(const Prefix& prefix) const;

  std::vector<PortConfig> ports_;
  std::map<net::IpPrefix, std::vector<FixedPath>> static_routes_;

  // What the data plane has.
  std::vector<std::optional<dataplane::PortSettings>> port_settings_;
  std::vector<net::IpAddress> host_addresses_;  ///< In order.
  absl::btree_map<net::IpPrefix, dataplane::NextHopId> routes_;
  NextHops next_hops_;
};

}  // namespace fourmap::control::host
