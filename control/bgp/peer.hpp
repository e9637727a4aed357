// The connections to one configured peer: making and accepting them, choosing between two, and
// moving bytes between the socket and the session.
#pragma once

#include "control/bgp/peering.hpp"
#include "io/stream.hpp"
#include "io/time.hpp"

namespace fourmap::control::bgp {

class Peer {
 public:
  /// `restarting` is true while the process collects its first routes, and must outlive the peer.
  Peer(io::Loop& loop, Rib& rib, Importer& importer, const PeerConfig& config,
       const bool& restarting);

  [[nodiscard]] Peering& peering() { return peering_; }
  [[nodiscard]] const PeerConfig& config() const { return peering_.config(); }

  void accept(io::Fd socket);
  void tick(Time now);
  /// Arranges to send what has changed.
  void wake();
  /// Ends all connections with a Cease, and drops the peer's routes. It may then connect again.
  void reset(Error cause);
  /// Ends all connections for good, and leaves the routes where they are.
  void shut_down();
  [[nodiscard]] PeerStatus status() const;

 private:
  struct Connection {
    bool outgoing = false;
    bool carries_routes = false;
    std::optional<io::Stream> stream;
    std::optional<Session> session;  ///< Empty while TCP connects.
    Time give_up_at = Time::max();   ///< While it connects or lingers.
  };
  using Slot = std::unique_ptr<Connection>;

  void connect(Time now);
  Slot make_connection(io::Fd socket, bool outgoing);
  void start_session(Connection& connection);
  std::size_t receive(Connection& connection, net::ByteView stream);
  void handle(Connection& connection, Session::Event& event, net::ByteView message, Time now);
  void resolve_collision(Connection& connection, Time now);
  void establish(Connection& connection, Time now);
  void enforce_limit(Connection& connection, Time now);
  void send_updates();
  /// Sends what the session has to say, and retires the connection if that was its last word.
  void flush(Connection& connection);
  void close(Slot& slot, Error cause);
  void retire(Connection& connection, const std::string& reason, bool lost);

  Slot& slot_of(const Connection& connection);
  [[nodiscard]] Connection* established() const;

  io::Loop& loop_;
  const Rib& rib_;
  const bool& restarting_;
  Peering peering_;
  Slot outgoing_;
  Slot incoming_;
  /// An incoming connection beside an established one: the peer may have restarted unnoticed.
  Slot challenger_;
  /// Closed, but still read, since unread data would turn our NOTIFICATION into a reset.
  Slot lingering_;
  io::Timer sender_;
  Time next_attempt_;
  Time idle_until_;
  std::chrono::seconds backoff_{1};
  net::UnixTime since_ = io::clock_time();
  std::string last_error_;
};

}  // namespace fourmap::control::bgp
