// The PE's life on its host: runs the data plane, feeds it the routes and neighbours of Linux and
// of the config, and writes our own routes back to Linux.
#pragma once

#include <functional>
#include <memory>

#include "control/host/config.hpp"
#include "dataplane/api/dataplane.hpp"

namespace fourmap::io {
class Loop;
}
namespace fourmap::control {
class RuleDatabase;
}

namespace fourmap::control::host {

struct NeighbourStatus {
  std::string port;
  std::uint16_t vlan = 0;
  std::optional<net::IpAddress> address;  ///< Empty for a neighbour from the config.
  std::optional<net::MacAddress> mac;     ///< Empty while it is unresolved.
  std::string_view state;  ///< `static`, or Linux's word: `reachable`, `stale`, `failed`...
};

/// Told of IPv4 unicast routes that others wrote, as their prefixes come and go.
using RouteCallback =
    std::function<void(std::uint32_t table, const net::Ipv4Prefix& prefix, bool present)>;

class Service {
 public:
  /// Tells `rules` what is reachable, and observes it. Both references must outlive the service.
  static Result<std::unique_ptr<Service>> start(io::Loop& loop, const Config& config,
                                                RuleDatabase& rules);
  Service(const Service&) = delete;
  Service& operator=(const Service&) = delete;
  ~Service();

  /// Rules and settings are committed to this.
  dataplane::Dataplane& dataplane();

  /// Offers the local mapping prefixes and the virtual interface's address to the IGP, or stops.
  void set_ready(bool ready);
  /// Applies roles, VLANs and static routes. `needs_restart` must have found nothing.
  void reload(const Config& config);
  /// For the whole process. Call it when all that needs root has been opened.
  Result<> drop_privileges();

  [[nodiscard]] std::vector<NeighbourStatus> neighbours() const;

  /// Replaces the earlier watch. The routes that exist are told before this returns.
  void watch_routes(std::vector<std::uint32_t> tables, RouteCallback callback);
  /// Writes a route that BGP learnt to Linux's main table, or with no gateway removes it. From
  /// there it reaches the workers.
  void set_route(const net::Ipv4Prefix& prefix, const std::optional<net::IpAddress>& gateway);

 private:
  class Impl;
  explicit Service(std::unique_ptr<Impl> impl);
  std::unique_ptr<Impl> impl_;
};

}  // namespace fourmap::control::host
