// control/bgp is the BGP speaker. It owns the sessions, the IPv4 routes and what each peer was
// told, and runs on the control loop's thread.
//
// A `Peer` moves bytes for a `Session`. The `Importer` offers what it brings to the rule database.
// Once the workers have a block, the `Exporter` announces it to each `UpdateGroup`. wire/ reads and
// writes the messages. Only `Service` and `Peer` do I/O or know the time.
#pragma once

#include <functional>
#include <memory>

#include "control/bgp/config.hpp"
#include "control/bgp/status.hpp"
#include "control/commit/committer.hpp"

namespace fourmap::control::bgp {

/// How the speaker reaches the host's routes.
struct Host {
  using RouteCallback =
      std::function<void(std::uint32_t table, const net::Ipv4Prefix& prefix, bool present)>;

  /// Replaces the earlier watch of Linux's tables. `all_told` follows the routes that exist.
  std::function<void(std::vector<std::uint32_t> tables, RouteCallback, io::Callback all_told)>
      watch_routes;
  /// Sets the route that an IPv4 peer gave us, or with no gateway removes it.
  std::function<void(const net::Ipv4Prefix& prefix, const std::optional<net::IpAddress>& gateway)>
      set_route;
};

class Service {
 public:
  /// Opens the listening sockets. All that it is given must outlive the service.
  static Result<std::unique_ptr<Service>> start(io::Loop& loop, io::Scheduler& scheduler,
                                                const Config& config, RuleDatabase& rules,
                                                Committer& committer, Host host);
  Service(const Service&) = delete;
  Service& operator=(const Service&) = delete;
  ~Service();

  /// The workers have the first complete RPKI data. No End-of-RIB is sent before.
  void set_ready();
  /// Resets only the sessions that it must. On failure nothing has changed.
  Result<> reload(const Config& config);
  /// Sends every peer a Cease, which withdraws all that it has from us. What we learnt stays in the
  /// database. Run the loop for a moment afterwards.
  void shutdown();
  /// Ends the session of the peer with this name or address, and lets it start again at once.
  Result<> reset(std::string_view peer);

  [[nodiscard]] std::vector<PeerStatus> peers() const;
  [[nodiscard]] std::size_t update_groups() const;
  /// For a candidate's `peer` and `tag`.
  [[nodiscard]] std::string peer_name(std::uint16_t number) const;
  [[nodiscard]] std::string as_path(std::uint32_t tag) const;

 private:
  class Impl;
  explicit Service(std::unique_ptr<Impl> impl);
  std::unique_ptr<Impl> impl_;
};

}  // namespace fourmap::control::bgp
