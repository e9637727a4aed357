// The routes that we exchange with one peer, across its sessions: import, export, the prefix limit
// and graceful restart (RFC 4724). There is no I/O and no clock in here.
#pragma once

#include "control/bgp/exporter.hpp"
#include "control/bgp/importer.hpp"
#include "control/bgp/session.hpp"
#include "control/bgp/status.hpp"

namespace fourmap::control::bgp {

/// How far the process has come with collecting its first routes.
enum class StartUp : std::uint8_t { awaiting_rpki, awaiting_peers, complete };

class Peering {
 public:
  /// Takes the lowest free peer number.
  Peering(Rib& rib, Importer& importer, Exporter& exporter, const PeerConfig& config);
  Peering(const Peering&) = delete;
  Peering& operator=(const Peering&) = delete;
  ~Peering();

  [[nodiscard]] const PeerConfig& config() const { return neighbour_.config; }
  [[nodiscard]] const Neighbour& neighbour() const { return neighbour_; }
  /// Null unless a session carries the family.
  [[nodiscard]] const GroupMember* member(Family family) const { return channels_[family].member; }
  /// The peer's address is on a link.
  void set_link(const Resolution& address) { importer_.next_hops().set_link(neighbour_, address); }
  /// Takes all but `config.session`, which must be the same. The exporter must be told afterwards.
  void reconfigure(const PeerConfig& config, bool own_blocks_changed);
  /// `restarting` says that this process is still collecting its first routes.
  [[nodiscard]] Open make_open(bool restarting) const;

  void begin(const Session& session, const net::IpAddress& local_address, const Outlet& outlet,
             Time now);
  /// `lost` says that the connection ended with no NOTIFICATION, so the peer may be restarting.
  void end(bool lost, Time now);
  /// Sends no more, and leaves the peer's routes where they are.
  void stop_sending();
  /// The peer's restart time begins, for the routes that have lived through our restart.
  void release(Time now);
  /// Whether the session's peer would keep our routes through a restart of ours.
  [[nodiscard]] bool keeps_our_routes() const;
  /// Removes the routes that are kept for a restart.
  void drop_stale();
  void tick(Time now);

  /// `message` is the UPDATE as it came, for the log.
  void receive(Update& update, net::ByteView message);
  /// The Cease to send, if the peer has more routes than it may.
  [[nodiscard]] std::optional<Notification> over_limit() const {
    return over_limit(config().prefix_limit);
  }
  [[nodiscard]] std::optional<Notification> over_limit(std::uint32_t limit) const;
  [[nodiscard]] std::size_t held() const;
  /// Whether a restart has to wait for more from this peer (RFC 4724 section 4.1).
  [[nodiscard]] bool awaited() const;

  /// Sends all routes of a family that the session carries again.
  void refresh(Family family);
  /// Lets the End-of-RIB go once all is sent, as far as `progress` allows.
  void allow_end_of_rib(StartUp progress);
  void describe(PeerStatus& status) const;

 private:
  /// One family of the session.
  struct Channel {
    GroupMember* member = nullptr;  ///< Null unless a session carries the family.
    bool end_received = false;
  };

  void report(const Update& update, net::ByteView message);

  Rib& rib_;
  Importer& importer_;
  Exporter& exporter_;
  Neighbour& neighbour_;
  PerFamily<Channel> channels_;
  Dialect outbound_;
  std::optional<GracefulRestart> peer_restart_;
  bool has_returned_ = false;  ///< A session has begun since our start or restart.
  PeerCounters counters_;
};

}  // namespace fourmap::control::bgp
