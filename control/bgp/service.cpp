#include "control/bgp/service.hpp"

#include <algorithm>

#include "control/bgp/kernel_import.hpp"
#include "control/bgp/peer.hpp"
#include "control/bgp/route_view.hpp"
#include "control/bgp/tcp.hpp"
#include "io/log.hpp"
#include "io/socket.hpp"
#include "net/try.hpp"

namespace fourmap::control::bgp {
namespace {

using namespace std::chrono_literals;

constexpr auto tick_period = 200ms;
/// After the last peer of a restart has come back, for those that send no End-of-RIB.
constexpr auto settling_time = 1s;
/// A peer that reads nothing holds up a drain for no longer.
constexpr auto longest_drain_wait = 60s;

using PeersByAddress = std::map<net::IpAddress, const PeerConfig*>;

PeersByAddress peers_of(const Config& config) {
  PeersByAddress peers;
  for (const PeerConfig& peer : config.peers) peers[peer.session.address] = &peer;
  return peers;
}

/// Changes the passwords of a listening socket from those of one config to those of another.
Result<> change_passwords(int fd, const Config& from, const Config& to) {
  for (const PeerConfig& peer : to.peers) {
    if (peer.session.password.empty()) continue;
    if (auto done = set_password(fd, peer.session.address, peer.session.password); !done)
      return done;
  }
  PeersByAddress wanted = peers_of(to);
  for (const PeerConfig& peer : from.peers) {
    const PeerConfig* next = wanted[peer.session.address];
    if (!peer.session.password.empty() && (next == nullptr || next->session.password.empty())) {
      std::ignore = set_password(fd, peer.session.address, {});  // Fails only if it was not set.
    }
  }
  return {};
}

bool listens_on(const io::Fd& socket, const net::Endpoint& endpoint) {
  const net::Endpoint local = io::local_endpoint(socket.get());
  const auto address = ScopedAddress::parse(local.host);
  return local.port == endpoint.port && address && ScopedAddress::parse(endpoint.host) == *address;
}

}  // namespace

class Service::Impl {
 public:
  Impl(io::Loop& loop, io::Scheduler& scheduler, RuleDatabase& rules, Committer& committer,
       Host host)
      : committer_(committer),
        host_(std::move(host)),
        rib_{.rules = rules, .starting = true},
        scanner_(scheduler, io::Priority::lost_reachability,
                 [this] { return importer_.step_urgent(); }),
        refilterer_(scheduler, io::Priority::decisions,
                    [this] { return importer_.step_routine(); }),
        withdrawer_(scheduler, io::Priority::lost_reachability,
                    [this] { return exporter_.send_urgent(); }),
        kernel_sweeper_(scheduler, io::Priority::decisions,
                        [this] { return kernel_told_ && kernel_import_.sweep(); }),
        reader_(scheduler, io::Priority::background, [this] { return read_on(with_input_); }),
        withdrawal_reader_(scheduler, io::Priority::lost_reachability,
                           [this] { return read_on(with_withdrawals_); }),
        announcer_(scheduler, io::Priority::background,
                   [this] { return exporter_.send_routine(); }),
        importer_(
            rib_, host_.set_route,
            [this] {
              scanner_.wake();
              refilterer_.wake();
            },
            {host_.watch_next_hop, host_.unwatch_next_hop}, host_.set_other_routes),
        exporter_(rib_,
                  [this] {
                    withdrawer_.wake();
                    announcer_.wake();
                  }),
        context_{loop,
                 rib_,
                 importer_,
                 exporter_,
                 [this](Peer& peer, bool withdrawals) {
                   (withdrawals ? with_withdrawals_ : with_input_).push_back(&peer);
                   (withdrawals ? withdrawal_reader_ : reader_).wake();
                 },
                 {host_.watch_next_hop, host_.unwatch_next_hop}},
        ticker_(loop) {
    committer.on_committed(std::bind_front(&Exporter::note, &exporter_));
  }

  Impl(const Impl&) = delete;
  Impl& operator=(const Impl&) = delete;
  ~Impl() {
    committer_.on_committed({});
    if (!rib_.config.kernel_tables.empty()) host_.watch_routes({}, {}, {});
  }

  Result<> start(const Config& config, Succession succession) {
    for (const net::Endpoint& endpoint : config.listen) {
      const auto inherited = std::ranges::find_if(
          succession.listeners, [&](const io::Fd& each) { return listens_on(each, endpoint); });
      if (inherited != succession.listeners.end()) {
        sockets_.push_back(std::move(*inherited));
        shares_sockets_ = true;
        continue;
      }
      auto socket = io::listen_tcp(endpoint, [&](int fd, int /*family*/) -> Result<> {
        TRY(set_options(fd, 0));
        TRY(io::allow_absent_address(fd));
        return change_passwords(fd, {}, config);
      });
      if (!socket) return fail("BGP: {}", socket.error());
      sockets_.push_back(std::move(*socket));
    }
    context_.held = true;
    apply(config, {});
    if (!succession.held) release();
    return {};
  }

  void release() {
    if (!std::exchange(context_.held, false)) return;
    for (const io::Fd& socket : sockets_) {
      if (shares_sockets_) reclaim_passwords(socket.get());
      io::Fd copy = io::Fd::duplicate(socket.get());
      if (!copy) {
        log::error("BGP: cannot accept connections: {}", io::error_text());
        continue;
      }
      listeners_.push_back(std::make_unique<io::Listener>(context_.loop, std::move(copy),
                                                          std::bind_front(&Impl::accept, this)));
    }
    const Time now = io::Clock::now();
    std::chrono::seconds longest{0};
    for (const auto& peer : peers_) {
      longest = std::max(longest, std::chrono::seconds(peer->config().session.restart_time));
      peer->peering().release(now);
    }
    restart_ends_ = now + longest;
    context_.start_up = std::min(context_.start_up, StartUp::awaiting_peers);
    ticker_.start(0s, [this] { tick(); });
  }

  Result<> reload(const Config& config, std::span<const SessionChange> changes) {
    for (const io::Fd& socket : sockets_) {
      auto done = change_passwords(socket.get(), rib_.config, config);
      if (done) continue;
      for (const io::Fd& each : sockets_) {
        std::ignore = change_passwords(each.get(), config, rib_.config);
      }
      return done;
    }
    apply(config, changes);
    return {};
  }

  void advance_start_up(StartUp to) {
    context_.start_up = to;
    if (std::exchange(rib_.starting, false))
      exporter_.note(std::array{Decision{}});  // The default route.
    for (const auto& peer : peers_) peer->peering().allow_end_of_rib(to);
  }

  void shutdown() {
    context_.held = false;  // So that nothing can release it.
    listeners_.clear();
    sockets_.clear();
    ticker_.cancel();
    for (const auto& peer : peers_) peer->shut_down();
  }

  Peer* peer_at(const ScopedAddress& address) {
    const auto found = by_address_.find(address);
    return found == by_address_.end() ? nullptr : found->second;
  }

  Result<Peer*> find_peer(std::string_view name) {
    const auto address = ScopedAddress::parse(name);
    for (const auto& peer : peers_) {
      const PeerConfig& config = peer->config();
      if (config.name == name || address == config.session.scoped_address()) return peer.get();
    }
    return fail("there is no BGP peer '{}'", net::printable(name));
  }

  void resolved(const LearntNextHop& next_hop, const Resolution& resolution) {
    importer_.next_hops().resolved(next_hop, resolution);
    for (auto at = by_address_.lower_bound({next_hop.address});
         at != by_address_.end() && at->first.address == next_hop.address; ++at) {
      at->second->follow_link(next_hop, resolution);
    }
  }

  void set_draining(bool draining, io::Callback sent) {
    if (std::exchange(rib_.draining, draining) != draining) exporter_.reconfigure(true);
    drain_sent_ = std::move(sent);
    drain_deadline_ = io::Clock::now() + longest_drain_wait;
  }

  Result<RouteSource> routes(View view, std::string_view name) {
    if (name.empty() && view == View::advertised) return fail("advertised routes need a peer");
    if (name.empty()) {
      return RouteSource{
          [this](auto& after) { return next_held(rib_, nullptr, after); },
          [this, view](auto& block) { return held_routes(rib_, block, view, nullptr); }};
    }
    const ScopedAddress address = TRY(find_peer(name))->config().session.scoped_address();
    return RouteSource{[=, this](auto& after) { return next_route(view, address, after); },
                       [=, this](auto& block) { return routes_of(view, address, block); }};
  }

  Importer& importer() { return importer_; }
  [[nodiscard]] const std::vector<io::Fd>& sockets() const { return sockets_; }
  [[nodiscard]] const Rib& rib() const { return rib_; }
  [[nodiscard]] const auto& peers() const { return peers_; }
  [[nodiscard]] std::size_t update_groups() const { return exporter_.groups(); }

 private:
  /// The other daemon that has had the socket may have had other passwords.
  void reclaim_passwords(int socket) const {
    for (const PeerConfig& peer : rib_.config.peers) {
      const auto done = set_password(socket, peer.session.address, peer.session.password);
      if (!done && !peer.session.password.empty()) log::error("BGP: {}", done.error());
    }
  }

  RuleDatabase::Cursor next_route(View view, const ScopedAddress& address,
                                  const RuleDatabase::Cursor& after) {
    Peer* const peer = peer_at(address);
    if (peer == nullptr) return std::nullopt;
    if (view != View::advertised) return next_held(rib_, &peer->peering().neighbour(), after);
    RuleDatabase::Cursor next;
    for (const Family family : session_families) {
      const GroupMember* const member = peer->peering().member(family);
      if (member != nullptr) next = net::earlier(next, member->group->next_sent_to(*member, after));
    }
    return next;
  }

  std::vector<RouteView> routes_of(View view, const ScopedAddress& address,
                                   const net::Ipv4Prefix& block) {
    Peer* const peer = peer_at(address);
    if (peer == nullptr) return {};
    if (view != View::advertised)
      return held_routes(rib_, block, view, &peer->peering().neighbour());
    std::vector<RouteView> routes;
    for (const Family family : session_families) {
      const GroupMember* const member = peer->peering().member(family);
      if (member != nullptr) add_advertised(rib_, *member, block, routes);
    }
    return routes;
  }

  void end_session(const SessionChange& change, const Config& config) {
    using enum SessionChange::Action;
    if (change.action == add || change.action == close) return;
    Peer* const peer = peer_at(change.address);
    const auto next = std::ranges::find(config.peers, change.peer, &PeerConfig::name);
    if (change.action == remove) {
      peer->reset(Error::peer_deconfigured);
    } else if (next->shutdown) {
      peer->reset(Notification::shutdown(*next->shutdown));
    } else {
      peer->reset(Error::configuration_changed);
    }
    if (change.action != remove && change.action != reset) return;
    std::erase(with_input_, peer);
    std::erase(with_withdrawals_, peer);
    by_address_.erase(change.address);
    std::erase_if(peers_, [&](const auto& each) { return each.get() == peer; });
  }

  void apply(const Config& config, std::span<const SessionChange> changes) {
    for (const SessionChange& change : changes) end_session(change, config);
    const bool own_blocks_changed = config.own_blocks != rib_.config.own_blocks;
    const bool communities_changed = config.communities != rib_.config.communities;
    const bool tables_changed = config.kernel_tables != rib_.config.kernel_tables ||
                                (own_blocks_changed && !config.kernel_tables.empty());
    rib_.config = config;

    for (const PeerConfig& wanted : config.peers) {
      if (Peer* peer = peer_at(wanted.session.scoped_address())) {
        peer->peering().reconfigure(wanted, own_blocks_changed);
      } else {
        add_peer(wanted);
      }
      warn_of_closed_filters(wanted);
    }
    exporter_.reconfigure(communities_changed);
    if (tables_changed) watch_kernel_tables();
  }

  void watch_kernel_tables() {
    std::vector<std::uint32_t> tables;
    tables.reserve(rib_.config.kernel_tables.size());
    for (const KernelTableConfig& table : rib_.config.kernel_tables) tables.push_back(table.table);
    kernel_import_.mark_stale();
    kernel_told_ = false;
    host_.watch_routes(tables, std::bind_front(&KernelImport::route, &kernel_import_), [this] {
      kernel_told_ = true;
      kernel_sweeper_.wake();
    });
  }

  void add_peer(const PeerConfig& config) {
    peers_.push_back(std::make_unique<Peer>(context_, config));
    by_address_[config.session.scoped_address()] = peers_.back().get();
  }

  static void warn_of_closed_filters(const PeerConfig& peer) {
    const bool no_import = peer.import_filter.blocks.permits_nothing();
    const bool no_export =
        peer.export_filter.blocks.permits_nothing() && !peer.export_filter.default_originate;
    if (no_import && no_export) {
      log::warning("BGP peer {}: no routes will pass until it has `import` or `export` (RFC 8212)",
                   peer.name);
    } else if (no_import && peer.import_filter.policy.get() != nullptr) {
      log::warning("BGP peer {}: its `import-policy` sees nothing without `import`", peer.name);
    } else if (no_export && peer.export_filter.policy.get() != nullptr) {
      log::warning("BGP peer {}: its `export-policy` sees nothing without `export`", peer.name);
    }
  }

  void accept(io::Fd socket) {
    const std::string host = io::peer_endpoint(socket.get()).host;
    const auto address = ScopedAddress::parse(host);
    if (Peer* peer = address ? peer_at(*address) : nullptr) {
      peer->accept(std::move(socket));
    } else {
      log::warning("BGP: refused a connection from {}, which is no peer", net::printable(host));
    }
  }

  void tick() {
    const Time now = io::Clock::now();
    for (const auto& peer : peers_) peer->tick(now);
    if (context_.start_up == StartUp::awaiting_peers) follow_restart(now);
    if (drain_sent_ && (!exporter_.busy() || now >= drain_deadline_))
      std::exchange(drain_sent_, {})();
    ticker_.start(tick_period, [this] { tick(); });
  }

  /// RFC 4724 section 4.1.
  void follow_restart(Time now) {
    if (!restart_ends_) return;
    if (std::ranges::none_of(peers_, [](auto& peer) { return peer->peering().awaited(); })) {
      restart_ends_ = std::min(*restart_ends_, now + settling_time);
    }
    if (now < *restart_ends_) return;
    restart_ends_.reset();
    committer_.when_settled([this] { advance_start_up(StartUp::complete); });
  }

  /// The peers that flood us take turns.
  static bool read_on(std::deque<Peer*>& waiting) {
    if (waiting.empty()) return false;
    Peer& peer = *waiting.front();
    waiting.pop_front();
    peer.read_on();
    return !waiting.empty();
  }

  Committer& committer_;
  Host host_;
  Rib rib_;
  io::Job scanner_;
  io::Job refilterer_;
  io::Job withdrawer_;
  io::Job kernel_sweeper_;
  io::Job reader_;
  io::Job withdrawal_reader_;
  io::Job announcer_;
  Importer importer_;
  KernelImport kernel_import_{rib_};
  bool kernel_told_ = true;
  Exporter exporter_;
  PeerContext context_;
  std::optional<Time> restart_ends_;  ///< Empty once it has.
  std::vector<std::unique_ptr<Peer>> peers_;
  std::map<ScopedAddress, Peer*> by_address_;
  std::deque<Peer*> with_input_;
  std::deque<Peer*> with_withdrawals_;
  std::vector<io::Fd> sockets_;
  bool shares_sockets_ = false;
  /// On copies of the sockets, unless we are held.
  std::vector<std::unique_ptr<io::Listener>> listeners_;
  io::Callback drain_sent_;
  Time drain_deadline_;
  io::Timer ticker_;
};

Result<std::unique_ptr<Service>> Service::start(io::Loop& loop, io::Scheduler& scheduler,
                                                const Config& config, RuleDatabase& rules,
                                                Committer& committer, Host host,
                                                Succession succession) {
  auto impl = std::make_unique<Impl>(loop, scheduler, rules, committer, std::move(host));
  TRY(impl->start(config, std::move(succession)));
  return std::unique_ptr<Service>(new Service(std::move(impl)));
}

Service::Service(std::unique_ptr<Impl> impl) : impl_(std::move(impl)) {}
Service::~Service() = default;

Result<> Service::reload(const Config& config, std::span<const SessionChange> changes) {
  return impl_->reload(config, changes);
}

void Service::resolved(const LearntNextHop& next_hop, const Resolution& resolution) {
  impl_->resolved(next_hop, resolution);
}

void Service::set_draining(bool draining, io::Callback sent) {
  impl_->set_draining(draining, std::move(sent));
}

Result<RouteSource> Service::routes(View view, std::string_view peer) {
  return impl_->routes(view, peer);
}

const Numbers& Service::numbers() const { return impl_->rib().config.identity.numbers; }
void Service::set_ready() { impl_->advance_start_up(StartUp::awaiting_peers); }
std::size_t Service::update_groups() const { return impl_->update_groups(); }
void Service::shutdown() { impl_->shutdown(); }
void Service::release() { impl_->release(); }
Importer& Service::importer() { return impl_->importer(); }

std::vector<int> Service::listeners() const {
  std::vector<int> all;
  for (const io::Fd& socket : impl_->sockets()) all.push_back(socket.get());
  return all;
}

std::vector<std::string> Service::peers_without_graceful_restart() const {
  std::vector<std::string> names;
  for (const auto& peer : impl_->peers()) {
    if (peer->status().established && !peer->peering().keeps_our_routes()) {
      names.push_back(peer->config().name);
    }
  }
  return names;
}

Result<> Service::reset(std::string_view peer) {
  TRY(impl_->find_peer(peer))->reset(Error::administrative_reset);
  return {};
}

void Service::follow_bfd(const bfd::Status& session) {
  for (const auto& peer : impl_->peers()) {
    if (peer->config().name == session.config.peer) peer->follow_bfd(session);
  }
}

std::vector<PeerStatus> Service::peers() const {
  std::vector<PeerStatus> statuses;
  for (const auto& peer : impl_->peers()) statuses.push_back(peer->status());
  return statuses;
}

std::string Service::peer_name(std::uint16_t number) const {
  const Rib& rib = impl_->rib();
  if (const auto found = rib.neighbours.find(number); found != rib.neighbours.end()) {
    return found->second.config.name;
  }
  const auto& tables = rib.config.kernel_tables;
  const auto index = static_cast<std::size_t>(number - first_kernel_number);
  return index < tables.size() ? fmt::format("kernel table {}", tables[index].table) : "";
}

void Service::add_limit_changes(const Config& wanted, std::vector<SessionChange>& changes) const {
  for (const PeerConfig& next : wanted.peers) {
    const ScopedAddress address = next.session.scoped_address();
    Peer* const peer = impl_->peer_at(address);
    if (peer != nullptr && peer->peering().over_limit(next.prefix_limit) &&
        std::ranges::count(changes, address, &SessionChange::address) == 0) {
      changes.push_back({next.name, address, SessionChange::Action::close, {"prefix-limit"}});
    }
  }
}

std::optional<Mapping> Service::mapping_under(const Config& wanted, std::uint16_t number) const {
  const Rib& rib = impl_->rib();
  if (const auto found = rib.neighbours.find(number); found != rib.neighbours.end()) {
    const auto peer =
        std::ranges::find(wanted.peers, found->second.config.session.scoped_address(),
                          [](const PeerConfig& each) { return each.session.scoped_address(); });
    return peer == wanted.peers.end() ? std::nullopt : peer->session.mapping;
  }
  const auto index = static_cast<std::size_t>(number - first_kernel_number);
  if (index >= rib.config.kernel_tables.size()) return std::nullopt;
  const auto table = std::ranges::find(wanted.kernel_tables, rib.config.kernel_tables[index].table,
                                       &KernelTableConfig::table);
  return table == wanted.kernel_tables.end() ? std::nullopt : std::optional(table->mapping);
}

std::string Service::as_path(std::uint32_t tag) const {
  const PathStore& paths = impl_->rib().paths;
  return paths.holds(tag) ? paths[tag].attributes.as_path().to_string() : "";
}

}  // namespace fourmap::control::bgp
