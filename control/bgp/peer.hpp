// The connections to one configured peer: making and accepting them, choosing between two, and
// moving bytes between the socket and the session.
#pragma once

#include "control/bfd/status.hpp"
#include "control/bgp/peering.hpp"
#include "io/stream.hpp"
#include "io/time.hpp"

namespace fourmap::control::bgp {

class Peer;

/// What all peers share. It must outlive them.
struct PeerContext {
  io::Loop& loop;
  Rib& rib;
  Importer& importer;
  Exporter& exporter;
  /// Asks for a call of the peer's `read_on`. With `withdrawals`, that will handle only those.
  std::function<void(Peer&, bool withdrawals)> has_input;
  Resolver resolver;
  StartUp start_up = StartUp::awaiting_rpki;
  bool held = false;  ///< Another daemon may have the sessions.
};

class Peer {
 public:
  Peer(const PeerContext& context, const PeerConfig& config);
  Peer(const Peer&) = delete;
  Peer& operator=(const Peer&) = delete;
  ~Peer();

  [[nodiscard]] Peering& peering() { return peering_; }
  [[nodiscard]] const PeerConfig& config() const { return peering_.config(); }

  void accept(io::Fd socket);
  void tick(Time now);
  /// Handles some more of the messages that wait.
  void read_on();
  /// Ends all connections with a Cease, and drops the peer's routes. It may then connect again.
  void reset(const Notification& cease);
  void reset(Error cause) { reset(Notification{cause}); }
  /// A session on a link ends with that link, and is tried again as soon as the link is back.
  void follow_link(const LearntNextHop& address, const Resolution& resolution);
  void follow_bfd(const bfd::Report& session);
  /// Ends all connections for good, and leaves the routes where they are.
  void shut_down();
  [[nodiscard]] PeerStatus status() const;

 private:
  struct Connection {
    bool outgoing = false;
    bool carries_routes = false;
    bool input_waits = false;       ///< The socket is not read until that has been handled.
    bool withdrawals_wait = false;  ///< Its turn is for them alone.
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
  /// Sends what the session has to say, and retires the connection if that was its last word.
  void flush(Connection& connection);
  void close(Slot& slot, const Notification& cease);
  void close(Slot& slot, Error cause) { close(slot, Notification{cause}); }
  void watch_link();
  void retire(Connection& connection, const std::string& reason, bool lost);

  Slot& slot_of(const Connection& connection);
  [[nodiscard]] Connection* established() const;

  const PeerContext& context_;
  Peering peering_;
  Slot outgoing_;
  Slot incoming_;
  /// An incoming connection beside an established one: the peer may have restarted unnoticed.
  Slot challenger_;
  /// Closed, but still read, since unread data would turn our NOTIFICATION into a reset.
  Slot lingering_;
  std::optional<LearntNextHop> watched_;  ///< The peer's address.
  unsigned link_ = 0;                     ///< The interface that it is on, while that is up.
  Time next_attempt_;
  Time idle_until_;
  std::chrono::seconds backoff_{1};
  net::UnixTime since_ = io::clock_time();
  std::string last_error_;
};

}  // namespace fourmap::control::bgp
