// The routes that we exchange with one peer, across its sessions: import, export, the prefix limit
// and graceful restart (RFC 4724). There is no I/O and no clock in here.
#pragma once

#include <memory>

#include "control/bgp/exporter.hpp"
#include "control/bgp/importer.hpp"
#include "control/bgp/session.hpp"
#include "control/bgp/status.hpp"

namespace fourmap::control::bgp {

class Peering {
 public:
  /// Takes the lowest free peer number.
  Peering(Rib& rib, Importer& importer, const PeerConfig& config);
  Peering(const Peering&) = delete;
  Peering& operator=(const Peering&) = delete;
  ~Peering();

  [[nodiscard]] const PeerConfig& config() const { return neighbour_.config; }
  /// Takes all but `config.session`, which must be the same.
  void reconfigure(const PeerConfig& config, bool own_blocks_changed, bool communities_changed);
  /// `restarting` says that this process is still collecting its first routes.
  [[nodiscard]] Open make_open(bool restarting) const;

  void begin(const Session& session, const net::IpAddress& local_address, Time now);
  /// `lost` says that the connection ended with no NOTIFICATION, so the peer may be restarting.
  void end(bool lost, Time now);
  /// Removes the routes that are kept for a restart.
  void drop_stale();
  void tick(Time now);

  /// `message` is the UPDATE as it came, for the log.
  void receive(Update& update, net::ByteView message);
  /// The Cease to send, if the peer has more routes than it may.
  [[nodiscard]] std::optional<Notification> over_limit() const;
  /// Whether a restart has to wait for more from this peer (RFC 4724 section 4.1).
  [[nodiscard]] bool awaited() const;

  /// Empty unless a session carries the family.
  [[nodiscard]] Exporter* exporter(Family family) { return channels_[family].exporter.get(); }
  /// Appends one slice of UPDATEs. False if there was no work.
  bool produce(net::Bytes& out, bool restarting);
  void describe(PeerStatus& status) const;

 private:
  /// One family of the session.
  struct Channel {
    std::unique_ptr<Exporter> exporter;
    bool end_received = false;
    bool end_sent = false;
  };

  void report(const Update& update, net::ByteView message);

  Rib& rib_;
  Importer& importer_;
  Neighbour& neighbour_;
  PerFamily<Channel> channels_;
  Dialect outbound_;
  std::optional<GracefulRestart> peer_restart_;
  Time stale_until_ = Time::max();
  PeerCounters counters_;
};

}  // namespace fourmap::control::bgp
