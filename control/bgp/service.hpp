// control/bgp is the BGP speaker. It owns the sessions, the IPv4 routes and what each peer was
// told, and runs on the control loop's thread.
//
// A `Peer` moves bytes for a `Session`. The `Importer` offers what it brings to the rule database.
// Once the workers have a block, the `Exporter` announces it to each `UpdateGroup`. wire/ reads and
// writes the messages. Only `Service` and `Peer` do I/O or know the time.
#pragma once

#include <functional>
#include <memory>

#include "control/bfd/status.hpp"
#include "control/bgp/plan.hpp"
#include "control/bgp/status.hpp"
#include "control/commit/committer.hpp"
#include "control/rules/next_hop.hpp"
#include "io/fd.hpp"

namespace fourmap::control::bgp {

/// How the speaker reaches the host's routes.
struct Host {
  using RouteCallback =
      std::function<void(std::uint32_t table, const net::Ipv4Prefix& prefix, bool present)>;

  /// Replaces the earlier watch of Linux's tables. `all_told` follows the routes that exist.
  std::function<void(std::vector<std::uint32_t> tables, RouteCallback, io::Callback all_told)>
      watch_routes;
  /// Sets the route that an IPv4 peer gave us, or with no next hop removes it.
  std::function<void(const net::Ipv4Prefix& prefix, const std::optional<LearntNextHop>& next_hop)>
      set_route;
  /// `Service::resolved` must be told of each change, for as long as a next hop is watched.
  std::function<Resolution(const LearntNextHop&)> watch_next_hop;
  std::function<void(const LearntNextHop&)> unwatch_next_hop;
  /// Replaces the customers' routes for a prefix that are good, though not the best.
  std::function<void(const net::Ipv4Prefix& prefix, std::span<const LearntNextHop>)>
      set_other_routes;
};

/// For a speaker that follows another.
struct Succession {
  bool held = false;  ///< It neither connects nor accepts until `Service::release`.
  /// The other's listening sockets. Those that the config does not name are closed.
  std::vector<io::Fd> listeners;
};

class Importer;
enum class View : std::uint8_t;
struct RouteView;

/// A listing of routes. It stays safe to call while peers and sessions come and go.
struct RouteSource {
  std::function<RuleDatabase::Cursor(const RuleDatabase::Cursor& after)> next;
  std::function<std::vector<RouteView>(const net::Ipv4Prefix& block)> routes_of;
};

class Service {
 public:
  /// Opens the listening sockets. All that it is given must outlive the service.
  static Result<std::unique_ptr<Service>> start(io::Loop& loop, io::Scheduler& scheduler,
                                                const Config& config, RuleDatabase& rules,
                                                Committer& committer, Host host,
                                                Succession succession = {});
  Service(const Service&) = delete;
  Service& operator=(const Service&) = delete;
  ~Service();

  /// The workers have the first complete RPKI data. No End-of-RIB is sent before.
  void set_ready();
  /// `changes` are from `plan_sessions`. On failure nothing has changed.
  Result<> reload(const Config& config, std::span<const SessionChange> changes);
  void resolved(const LearntNextHop& next_hop, const Resolution& resolution);
  /// Announces all that leads to this PE as a last resort (RFC 8326), or as usual again. Calls back
  /// when the peers have been sent that, unless it is called again first.
  void set_draining(bool draining, io::Callback sent);
  /// Sends every peer a Cease, which withdraws all that it has from us. What we learnt stays in the
  /// database. Run the loop for a moment afterwards.
  void shutdown();
  /// Goes on as a speaker that has restarted. The time of the stale routes runs from now.
  void release();
  /// For a successor. They stay ours, and queue connections while we are held.
  [[nodiscard]] std::vector<int> listeners() const;
  /// The names of the established peers that would drop our routes if we restarted.
  [[nodiscard]] std::vector<std::string> peers_without_graceful_restart() const;
  /// For the saved state.
  Importer& importer();
  /// Ends the session of the peer with this name or address, and lets it start again at once.
  Result<> reset(std::string_view peer);
  /// The BFD session of a peer has come up, or has failed.
  void follow_bfd(const bfd::Status& session);

  [[nodiscard]] std::vector<PeerStatus> peers() const;
  [[nodiscard]] std::size_t update_groups() const;
  /// `peer` is a name or an address, or empty for all.
  Result<RouteSource> routes(View view, std::string_view peer);
  [[nodiscard]] const Numbers& numbers() const;
  /// Adds the sessions that hold more routes than `wanted` allows.
  void add_limit_changes(const Config& wanted, std::vector<SessionChange>& changes) const;
  /// The mapping that `wanted` has for the peer or kernel table that a local rule came from.
  [[nodiscard]] std::optional<Mapping> mapping_under(const Config& wanted,
                                                     std::uint16_t number) const;
  /// For a candidate's `peer` and `tag`.
  [[nodiscard]] std::string peer_name(std::uint16_t number) const;
  [[nodiscard]] std::string as_path(std::uint32_t tag) const;

 private:
  class Impl;
  explicit Service(std::unique_ptr<Impl> impl);
  std::unique_ptr<Impl> impl_;
};

}  // namespace fourmap::control::bgp
