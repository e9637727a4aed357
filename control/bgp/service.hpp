// The BGP speaker as the daemon sees it: it offers rules to the database, and announces those that
// the database accepts.
#pragma once

#include <functional>
#include <memory>

#include "control/bgp/config.hpp"
#include "control/bgp/status.hpp"

namespace fourmap::io {
class Loop;
}
namespace fourmap::control {
class RuleDatabase;
}

namespace fourmap::control::bgp {

/// The speaker's way to the routing tables of Linux. Either function may be empty.
struct Kernel {
  using RouteCallback =
      std::function<void(std::uint32_t table, const net::Ipv4Prefix& prefix, bool present)>;

  /// Replaces the earlier watch, and first tells of the routes that exist.
  std::function<void(std::vector<std::uint32_t> tables, RouteCallback callback)> watch_routes;
  /// Writes a route that an IPv4 peer gave us, or with no gateway removes it.
  std::function<void(const net::Ipv4Prefix& prefix, const std::optional<net::IpAddress>& gateway)>
      set_route;
};

class Service {
 public:
  /// Opens the listening sockets. The loop, the rules and the kernel must outlive the service.
  static Result<std::unique_ptr<Service>> start(io::Loop& loop, const Config& config,
                                                RuleDatabase& rules, Kernel kernel = {});
  Service(const Service&) = delete;
  Service& operator=(const Service&) = delete;
  ~Service();

  /// Resets only the sessions that it must. On failure nothing has changed.
  Result<> reload(const Config& config);
  /// Sends every peer a Cease, which withdraws all that it has from us. What we learnt stays in the
  /// database. Run the loop for a moment afterwards.
  void shutdown();
  /// Ends the session of the peer with this name or address, and lets it start again at once.
  Result<> reset(std::string_view peer);

  [[nodiscard]] std::vector<PeerStatus> peers() const;
  /// For a candidate's `peer` and `tag`.
  [[nodiscard]] std::string peer_name(std::uint16_t number) const;
  [[nodiscard]] std::string as_path(std::uint32_t tag) const;

 private:
  class Impl;
  explicit Service(std::unique_ptr<Impl> impl);
  std::unique_ptr<Impl> impl_;
};

}  // namespace fourmap::control::bgp
