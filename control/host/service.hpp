// control/host is the PE's life on its machine. It owns our copy of Linux's links, routes and
// neighbours, the choice of the workers' routes, and the routes that we write to Linux. It runs on
// the control loop's thread. Two helper threads read netlink dumps and send netlink requests, and
// touch nothing but their sockets.
//
// The `Mirror` follows Linux. The `RoutePlanner` makes routes and next hops of that, of the config
// and of what BGP has learnt. The `KernelWriter` follows behind with Linux's copy.
#pragma once

#include <set>

#include "control/commit/committer.hpp"
#include "control/host/config.hpp"
#include "control/host/janitor.hpp"
#include "control/host/table_watch.hpp"
#include "control/rules/next_hop.hpp"
#include "dataplane/api/dataplane.hpp"

namespace fourmap::control::host {

struct NeighbourStatus {
  std::string port;
  std::uint16_t vlan = 0;
  std::optional<net::IpAddress> address;  ///< Empty for a neighbour from the config.
  std::optional<net::MacAddress> mac;     ///< Empty while it is unresolved.
  std::string_view state;  ///< `static`, or Linux's word: `reachable`, `stale`, `failed`...
};

class Service {
 public:
  /// All of these must outlive the service.
  struct Parts {
    io::Loop& loop;
    io::Scheduler& scheduler;
    RuleDatabase& rules;
    Committer& committer;
    const Janitor& janitor;
  };

  /// Opens the netlink sockets. `ports` are the data plane's. `loaded` is called once Linux's links
  /// and routes have been read.
  static Result<std::unique_ptr<Service>> start(const Parts& parts, const Config& config,
                                                std::vector<dataplane::PortStatus> ports,
                                                io::Callback loaded);
  Service(const Service&) = delete;
  Service& operator=(const Service&) = delete;
  ~Service();

  /// Applies the ports with their roles, VLANs and static routes. The data plane has opened them.
  void reload(const Config& config, std::vector<dataplane::PortStatus> ports);
  /// One has gone up or down, or was opened again.
  void set_ports(std::vector<dataplane::PortStatus> ports);
  /// Routes pass over these gateways, until the next call.
  void set_dead_gateways(std::set<GatewayName> gateways);
  /// Has Linux ask for the neighbours that packets wait for.
  void resolve(std::span<const dataplane::Unresolved> waiting);
  void offer_to_igp(IgpOffer offer);
  /// For a take-over, before the loop runs: no route is written to Linux until `release_routes`.
  void hold_routes();
  /// With `inherit`, the predecessor's routes stay. Without, they are removed, as at any start.
  void release_routes(bool inherit);
  /// After the janitor has set it down. Its routes are written again.
  void raise_virtual_interface();

  /// Replaces the earlier watch. `all_told` follows the routes that exist.
  void watch_routes(const std::vector<std::uint32_t>& tables, RouteCallback callback,
                    io::Callback all_told);
  /// Sets a route that BGP has learnt, or with no next hop removes it.
  void set_route(const net::Ipv4Prefix& prefix, const std::optional<LearntNextHop>& next_hop);
  /// Replaces those that BGP has learnt besides the best. They serve only the source check.
  void set_other_routes(const net::Ipv4Prefix& prefix, std::span<const LearntNextHop> next_hops);
  /// The callback hears of each change of a next hop, until as many calls of `unwatch_next_hop`.
  Resolution watch_next_hop(const LearntNextHop& next_hop);
  void unwatch_next_hop(const LearntNextHop& next_hop);
  void on_resolution(std::function<void(const LearntNextHop&, const Resolution&)> callback);

  [[nodiscard]] const Config& config() const;
  [[nodiscard]] std::vector<NeighbourStatus> neighbours() const;

 private:
  class Impl;
  explicit Service(std::unique_ptr<Impl> impl);
  std::unique_ptr<Impl> impl_;
};

}  // namespace fourmap::control::host
