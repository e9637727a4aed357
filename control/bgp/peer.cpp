#include "control/bgp/peer.hpp"

#include <net/if.h>
#include <sys/socket.h>

#include <random>

#include "control/bgp/tcp.hpp"
#include "io/log.hpp"
#include "io/socket.hpp"

namespace fourmap::control::bgp {
namespace {

using namespace std::chrono_literals;

/// A peer that sends no more than this is answered at once, ahead of those that flood us.
constexpr std::size_t small_input = 2048;
/// How much of a flood is handled in one step.
constexpr std::size_t input_in_a_step = std::size_t{16} * 1024;
constexpr auto linger_time = 2s;
constexpr auto shortest_connect_time = 3s;
constexpr auto rest_after_prefix_limit = 5min;
/// A session that lasts this long has not flapped, and the next attempt comes quickly.
constexpr net::UnixTime stable_seconds = 60;

/// RFC 4271 section 10: so that two speakers do not collide again and again.
std::chrono::milliseconds with_jitter(std::chrono::milliseconds time) {
  static std::minstd_rand random(std::random_device{}());
  return time * std::uniform_int_distribution(75, 100)(random) / 100;
}

std::vector<std::string_view> capabilities_of(const Session& session) {
  const auto add_path = [](const Dialect& dialect) { return dialect.add_path != FamilySet{}; };
  const Open& remote = session.remote();
  const auto rows = std::to_array<std::pair<bool, std::string_view>>({
      {remote.four_octet_as, "four-octet-as"},
      {remote.route_refresh, "route-refresh"},
      {remote.extended_messages, "extended-messages"},
      {session.outbound().extended_next_hop || session.inbound().extended_next_hop,
       "extended-next-hop"},
      {add_path(session.inbound()), "add-path-receive"},
      {add_path(session.outbound()), "add-path-send"},
      {remote.graceful_restart && session.local().graceful_restart, "graceful-restart"},
  });
  std::vector<std::string_view> names;
  for (const auto& [agreed, name] : rows) {
    if (agreed) names.push_back(name);
  }
  return names;
}

}  // namespace

Peer::Peer(const PeerContext& context, const PeerConfig& config)
    : context_(context), peering_(context.rib, context.importer, context.exporter, config) {
  watch_link();
}

Peer::~Peer() { context_.resolver.unwatch(*watched_); }

/// An interface that is made again has another index.
void Peer::watch_link() {
  const SessionConfig& session = config().session;
  const LearntNextHop address{
      .address = session.address,
      .link = session.interface.empty() ? 0 : if_nametoindex(session.interface.c_str())};
  const Resolution resolution = context_.resolver.watch(address);
  link_ = resolution.link;
  if (watched_) context_.resolver.unwatch(*watched_);
  watched_ = address;
  if (link_ != 0) peering_.set_link(resolution);
}

void Peer::follow_link(const LearntNextHop& address, const Resolution& resolution) {
  if (address != watched_ || resolution.link == link_) return;
  // A port that changes hands may lose its link for a moment.
  if (std::exchange(link_, resolution.link) != 0 && !context_.held) {
    // No NOTIFICATION could arrive, and no graceful restart can keep a dead link's routes alive.
    for (Slot* slot : {&challenger_, &outgoing_, &incoming_}) {
      if (*slot) retire(**slot, "its link is down", true);
    }
    peering_.drop_stale();
  }
  if (link_ == 0) return;
  peering_.set_link(resolution);
  backoff_ = 1s;
  next_attempt_ = {};
}

void Peer::accept(io::Fd socket) {
  if (io::Clock::now() < idle_until_ || config().shutdown) return;
  if (const auto done = set_options(socket.get(), config().session.ttl_security); !done) {
    log::warning("BGP peer {}: {}", config().name, done.error());
    return;
  }
  Slot& slot = established() != nullptr ? challenger_ : incoming_;
  slot = make_connection(std::move(socket), false);
  start_session(*slot);
}

void Peer::connect(Time now) {
  next_attempt_ = now + with_jitter(backoff_);
  const std::chrono::seconds longest(config().connect_retry);
  backoff_ = std::min(2 * backoff_, longest);
  auto socket = connect_to(config().session);
  if (!socket) {
    last_error_ = std::move(socket.error());
    return;
  }
  outgoing_ = make_connection(std::move(*socket), true);
  outgoing_->give_up_at = now + std::max<std::chrono::seconds>(backoff_, shortest_connect_time);
}

Peer::Slot Peer::make_connection(io::Fd socket, bool outgoing) {
  Slot made = std::make_unique<Connection>();
  Connection& connection = *made;
  connection.outgoing = outgoing;
  connection.stream.emplace(
      context_.loop, std::move(socket),
      io::Stream::Handlers{
          .received = [this,
                       &connection](net::ByteView bytes) { return receive(connection, bytes); },
          .closed = [this, &connection](const auto& reason) { retire(connection, reason, true); },
          .drained =
              [this, &connection] {
                if (connection.carries_routes) context_.exporter.wake();
                if (&connection == lingering_.get()) ::shutdown(connection.stream->fd(), SHUT_WR);
              },
          .connected =
              [this, &connection] {
                if (!connection.session) start_session(connection);
              },
      });
  return made;
}

void Peer::start_session(Connection& connection) {
  connection.give_up_at = Time::max();
  const bool restarting = context_.start_up != StartUp::complete;
  connection.session.emplace(peering_.make_open(restarting), config().session.asn,
                             context_.rib.config.identity.numbers, io::Clock::now());
  flush(connection);
}

std::size_t Peer::receive(Connection& connection, net::ByteView stream) {
  if (&connection == lingering_.get()) return stream.size();
  const Time now = io::Clock::now();
  net::ByteView rest = stream;
  const bool its_turn = std::exchange(connection.input_waits, false);
  const bool for_withdrawals = std::exchange(connection.withdrawals_wait, false);
  const bool defers =
      connection.carries_routes && (!its_turn || for_withdrawals) && stream.size() > small_input;
  const std::size_t held = peering_.held();
  while (!rest.empty()) {
    const bool spent = connection.carries_routes && stream.size() - rest.size() >= input_in_a_step;
    if (defers || spent) {
      const auto message = next_message(rest, extended_message_limit);
      if (message && !*message) break;
      const bool withdraws = message && only_withdraws(**message);
      if (spent || !for_withdrawals || !withdraws) {
        // Withdrawals of what we do not hold earn no further turn ahead of the others.
        connection.withdrawals_wait = withdraws && (!for_withdrawals || peering_.held() < held);
        connection.input_waits = true;
        context_.has_input(*this, connection.withdrawals_wait);
        break;
      }
    }
    auto [consumed, event] = connection.session->receive(rest, now);
    if (consumed == 0) break;
    handle(connection, event, rest.first(consumed), now);
    rest = rest.subspan(consumed);
  }
  connection.stream->pause_reading(connection.input_waits);
  flush(connection);
  return stream.size() - rest.size();
}

void Peer::read_on() {
  Connection* const connection = established();
  if (connection != nullptr && connection->input_waits) connection->stream->deliver();
}

void Peer::handle(Connection& connection, Session::Event& event, net::ByteView message, Time now) {
  if (auto* update = std::get_if<Update>(&event)) {
    peering_.receive(*update, message);
    enforce_limit(connection, now);
  } else if (const auto* refresh = std::get_if<Session::Refresh>(&event)) {
    peering_.refresh(refresh->family);
  } else if (std::holds_alternative<Session::Opened>(event)) {
    resolve_collision(connection, now);
  } else if (std::holds_alternative<Session::Established>(event)) {
    establish(connection, now);
  }
}

/// RFC 4271 section 6.8, and RFC 4724 section 4.2.
void Peer::resolve_collision(Connection& connection, Time now) {
  Session& session = *connection.session;
  if (Connection* current = established()) {
    // Only a peer that would keep forwarding through a restart may replace its session. Even then,
    // an OPEN that crossed ours on the way is a plain collision.
    const auto& restart = current->session->remote().graceful_restart;
    if (!restart || !session.local().graceful_restart || &connection != challenger_.get()) {
      return session.close({Error::connection_collision});
    }
    retire(*current, "the peer has restarted", true);
  } else if (Slot& other = connection.outgoing ? incoming_ : outgoing_; other && other->session) {
    // The other connection is to the same address, so its identifier need not be waited for.
    if (session.wins_collision() != connection.outgoing) {
      return session.close({Error::connection_collision});
    }
    close(other, Error::connection_collision);
  }
  session.confirm(now);
}

void Peer::establish(Connection& connection, Time now) {
  if (&connection != outgoing_.get()) close(outgoing_, Error::connection_collision);
  const auto local = ScopedAddress::parse(io::local_endpoint(connection.stream->fd()).host);
  watch_link();
  connection.carries_routes = true;
  since_ = io::clock_time();
  io::Stream& stream = *connection.stream;
  const Outlet outlet{[&stream] { return stream.queued(); },
                      [&stream](net::ByteView bytes) { stream.write(bytes); }};
  peering_.begin(*connection.session,
                 local ? local->address : context_.rib.config.identity.router_id, outlet, now);
  peering_.allow_end_of_rib(context_.start_up);
  log::info("BGP peer {}: established", config().name);
}

void Peer::enforce_limit(Connection& connection, Time now) {
  if (const auto cease = peering_.over_limit()) {
    connection.session->close(*cease, fmt::format("more than {} routes", config().prefix_limit));
    idle_until_ = now + rest_after_prefix_limit;
  }
}

void Peer::tick(Time now) {
  peering_.tick(now);
  if (Connection* current = established()) enforce_limit(*current, now);
  if (lingering_ && now >= lingering_->give_up_at) lingering_.reset();
  for (const Slot* slot : {&outgoing_, &incoming_, &challenger_}) {
    Connection* connection = slot->get();
    if (connection == nullptr) continue;
    if (connection->session) {
      if (connection->input_waits) connection->session->heard(now);
      connection->session->tick(now);
      flush(*connection);
    } else if (now >= connection->give_up_at) {
      retire(*connection, "no answer", true);
    }
  }
  const bool progressing = incoming_ && incoming_->session->state() != Session::State::open_sent;
  if (!config().session.passive && !config().shutdown && !outgoing_ && !progressing &&
      now >= std::max(next_attempt_, idle_until_)) {
    connect(now);
  }
}

void Peer::flush(Connection& connection) {
  Session& session = *connection.session;
  connection.stream->write(session.take_output());
  if (session.state() == Session::State::closed) retire(connection, session.close_reason(), false);
}

void Peer::close(Slot& slot, const Notification& cease) {
  if (slot && slot->session) {
    slot->session->close(cease);
    flush(*slot);
  } else {
    slot.reset();
  }
}

void Peer::retire(Connection& connection, const std::string& reason, bool lost) {
  if (&connection == lingering_.get()) return lingering_.reset();
  const Time now = io::Clock::now();
  Slot ended = std::move(slot_of(connection));
  if (std::exchange(ended->carries_routes, false)) {
    log::warning("BGP peer {}: down: {}", config().name, reason);
    last_error_ = reason;
    if (io::clock_time() - since_ >= stable_seconds) backoff_ = 1s;
    since_ = io::clock_time();
    next_attempt_ = now + with_jitter(backoff_);
    peering_.end(lost, now);
    if (challenger_) incoming_ = std::move(challenger_);
  } else if (established() == nullptr && (ended->session || last_error_.empty()) &&
             std::exchange(last_error_, reason) != reason) {
    log::info("BGP peer {}: no session: {}", config().name, reason);
  }
  if (!lost) {
    ended->give_up_at = now + linger_time;
    ended->stream->pause_reading(false);
    lingering_ = std::move(ended);
  }
}

void Peer::reset(const Notification& cease) {
  for (Slot* slot : {&challenger_, &outgoing_, &incoming_}) close(*slot, cease);
  peering_.drop_stale();
  backoff_ = 1s;
  idle_until_ = next_attempt_ = {};
}

/// RFC 5882 section 4.3: a graceful restart that has begun goes on, unless the peer has said that
/// its BFD does not share the fate of its BGP.
void Peer::follow_bfd(const bfd::Report& session) {
  if (session.state == bfd::State::up) {
    next_attempt_ = {};
  } else if (established() != nullptr) {
    reset(Error::bfd_down);
  } else if (session.remote_is_independent) {
    peering_.drop_stale();
  }
}

void Peer::shut_down() {
  idle_until_ = Time::max();
  if (Connection* current = established()) current->carries_routes = false;
  peering_.stop_sending();
  for (Slot* slot : {&challenger_, &outgoing_, &incoming_}) {
    close(*slot, Error::administrative_shutdown);
  }
}

Peer::Slot& Peer::slot_of(const Connection& connection) {
  if (connection.outgoing) return outgoing_;
  return &connection == incoming_.get() ? incoming_ : challenger_;
}

Peer::Connection* Peer::established() const {
  for (const Slot* slot : {&outgoing_, &incoming_}) {
    if (*slot && (*slot)->carries_routes) return slot->get();
  }
  return nullptr;
}

PeerStatus Peer::status() const {
  PeerStatus status{.since = since_, .last_error = last_error_};
  peering_.describe(status);
  const auto any_in = [&](Session::State state) {
    const auto is_in = [&](const Slot& slot) {
      return slot && slot->session && slot->session->state() == state;
    };
    return is_in(outgoing_) || is_in(incoming_);
  };
  if (const Connection* current = established()) {
    status.state = "established";
    status.established = true;
    status.router_id = current->session->remote().identifier;
    status.hold_time = static_cast<std::uint16_t>(current->session->hold_time().count());
    status.capabilities = capabilities_of(*current->session);
  } else if (any_in(Session::State::open_confirm)) {
    status.state = "open-confirm";
  } else if (any_in(Session::State::open_sent)) {
    status.state = "open-sent";
  } else if (outgoing_) {
    status.state = "connect";
  } else {
    status.state = io::Clock::now() < idle_until_ || config().shutdown ? "idle" : "active";
  }
  return status;
}

}  // namespace fourmap::control::bgp
