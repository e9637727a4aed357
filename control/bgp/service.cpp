#include "control/bgp/service.hpp"

#include <algorithm>

#include "control/bgp/peer.hpp"
#include "control/bgp/tcp.hpp"
#include "io/log.hpp"
#include "io/socket.hpp"
#include "net/try.hpp"

namespace fourmap::control::bgp {
namespace {

using namespace std::chrono_literals;

constexpr auto tick_period = 200ms;
/// After the last End-of-RIB of a restart, for the rule database to judge what came before it.
constexpr auto settling_time = 1s;

const PeerConfig* find_peer(const Config& config, const net::IpAddress& address) {
  const auto found = std::ranges::find_if(
      config.peers, [&](const PeerConfig& peer) { return peer.session.address == address; });
  return found == config.peers.end() ? nullptr : &*found;
}

/// Changes the passwords of a listening socket from those of one config to those of another.
Result<> change_passwords(int fd, const Config& from, const Config& to) {
  for (const PeerConfig& peer : to.peers) {
    if (peer.session.password.empty()) continue;
    if (auto done = set_password(fd, peer.session.address, peer.session.password); !done)
      return done;
  }
  for (const PeerConfig& peer : from.peers) {
    const PeerConfig* next = find_peer(to, peer.session.address);
    if (!peer.session.password.empty() && (next == nullptr || next->session.password.empty())) {
      std::ignore = set_password(fd, peer.session.address, {});  // Fails only if it was not set.
    }
  }
  return {};
}

}  // namespace

class Service::Impl {
 public:
  Impl(io::Loop& loop, RuleDatabase& rules, Kernel kernel)
      : loop_(loop),
        kernel_(std::move(kernel)),
        rib_{.rules = rules},
        importer_(rib_, std::bind_front(&Impl::best_route_changed, this)),
        observer_(rules.observe({std::bind_front(&Impl::block_judged, this), [this] { wake(); }})),
        ticker_(loop) {}

  Impl(const Impl&) = delete;
  Impl& operator=(const Impl&) = delete;
  ~Impl() {
    if (kernel_.watch_routes && !rib_.config.kernel_tables.empty()) {
      kernel_.watch_routes({}, [](std::uint32_t, const net::Ipv4Prefix&, bool) {});
    }
  }

  Result<> start(const Config& config) {
    for (const net::Endpoint& endpoint : config.listen) {
      auto socket = io::listen_tcp(endpoint, [&](int fd, int /*family*/) -> Result<> {
        TRY(set_options(fd, 0));
        TRY(allow_absent_address(fd));
        return change_passwords(fd, {}, config);
      });
      if (!socket) return fail("BGP: {}", socket.error());
      listeners_.push_back(std::make_unique<io::Listener>(loop_, std::move(*socket),
                                                          std::bind_front(&Impl::accept, this)));
    }
    std::chrono::seconds longest{0};
    for (const PeerConfig& peer : config.peers) {
      longest = std::max(longest, std::chrono::seconds(peer.session.restart_time));
    }
    restart_ends_ = io::Clock::now() + longest;
    apply(config);
    ticker_.start(0s, [this] { tick(); });
    return {};
  }

  Result<> reload(const Config& config) {
    if (config.listen != rib_.config.listen) {
      return fail("bgp.listen and bgp.port cannot change without a restart");
    }
    for (const auto& listener : listeners_) {
      auto done = change_passwords(listener->fd(), rib_.config, config);
      if (done) continue;
      for (const auto& each : listeners_) {
        std::ignore = change_passwords(each->fd(), config, rib_.config);
      }
      return done;
    }
    apply(config);
    return {};
  }

  void shutdown() {
    listeners_.clear();
    ticker_.cancel();
    for (const auto& peer : peers_) peer->shut_down();
  }

  Result<> reset(std::string_view name) {
    const auto address = net::IpAddress::parse(name);
    for (const auto& peer : peers_) {
      if (peer->config().name != name && address != peer->config().session.address) continue;
      peer->reset(Error::administrative_reset);
      return {};
    }
    return fail("there is no BGP peer '{}'", net::printable(name));
  }

  [[nodiscard]] const Rib& rib() const { return rib_; }
  [[nodiscard]] const auto& peers() const { return peers_; }

 private:
  void apply(const Config& config) {
    // Routes are dropped under the config that they came in with.
    for (std::size_t index = peers_.size(); index-- > 0;) {
      Peer& peer = *peers_[index];
      const PeerConfig* next = find_peer(config, peer.config().session.address);
      if (next != nullptr && next->session == peer.config().session &&
          config.identity == rib_.config.identity) {
        continue;
      }
      peer.reset(next == nullptr ? Error::peer_deconfigured : Error::configuration_changed);
      peers_.erase(peers_.begin() + static_cast<std::ptrdiff_t>(index));
    }
    const bool own_blocks_changed = config.own_blocks != rib_.config.own_blocks;
    const bool communities_changed = config.communities != rib_.config.communities;
    const bool tables_changed = config.kernel_tables != rib_.config.kernel_tables ||
                                (own_blocks_changed && !config.kernel_tables.empty());
    if (tables_changed) importer_.drop_kernel_routes();
    rib_.config = config;

    for (const PeerConfig& wanted : config.peers) {
      if (Peer* peer = peer_at(wanted.session.address)) {
        peer->peering().reconfigure(wanted, own_blocks_changed, communities_changed);
      } else {
        add_peer(wanted);
      }
    }
    if (tables_changed && kernel_.watch_routes) {
      std::vector<std::uint32_t> tables;
      tables.reserve(config.kernel_tables.size());
      for (const KernelTableConfig& table : config.kernel_tables) tables.push_back(table.table);
      kernel_.watch_routes(tables, std::bind_front(&Importer::kernel_route, &importer_));
    }
    wake();
  }

  void add_peer(const PeerConfig& config) {
    peers_.push_back(std::make_unique<Peer>(loop_, rib_, importer_, config, restarting_));
    if (config.import_filter.blocks.permits_nothing() && config.export_filter.permits_nothing()) {
      log::warning("BGP peer {}: no routes will pass until it has `import` or `export` (RFC 8212)",
                   config.name);
    }
  }

  Peer* peer_at(const net::IpAddress& address) {
    const auto found = std::ranges::find_if(
        peers_, [&](const auto& peer) { return peer->config().session.address == address; });
    return found == peers_.end() ? nullptr : found->get();
  }

  void accept(io::Fd socket) {
    const std::string host = io::peer_endpoint(socket.get()).host;
    const auto address = net::IpAddress::parse(host);
    if (Peer* peer = address ? peer_at(*address) : nullptr) {
      peer->accept(std::move(socket));
    } else {
      log::warning("BGP: refused a connection from {}, which is no peer", net::printable(host));
    }
  }

  void tick() {
    const Time now = io::Clock::now();
    for (const auto& peer : peers_) peer->tick(now);
    if (restarting_) {
      if (std::ranges::none_of(peers_, [](auto& peer) { return peer->peering().awaited(); })) {
        restart_ends_ = std::min(restart_ends_, now + settling_time);
      }
      restarting_ = now < restart_ends_;
      if (!restarting_) wake();
    }
    ticker_.start(tick_period, [this] { tick(); });
  }

  void block_judged(const BlockChange& change) {
    for (const auto& peer : peers_) {
      for (const Family family : session_families) {
        if (Exporter* exporter = peer->peering().exporter(family)) {
          exporter->rules_changed(change.block, change.candidates);
        }
      }
    }
  }

  void best_route_changed(const net::Ipv4Prefix& prefix,
                          const std::optional<net::IpAddress>& next_hop) {
    if (kernel_.set_route) kernel_.set_route(prefix, next_hop);
    for (const auto& peer : peers_) {
      if (Exporter* exporter = peer->peering().exporter(Family::ipv4)) {
        exporter->route_changed(prefix);
        peer->wake();
      }
    }
  }

  void wake() {
    for (const auto& peer : peers_) peer->wake();
  }

  io::Loop& loop_;
  Kernel kernel_;
  Rib rib_;
  Importer importer_;
  bool restarting_ = true;
  Time restart_ends_;
  std::vector<std::unique_ptr<Peer>> peers_;
  std::vector<std::unique_ptr<io::Listener>> listeners_;
  std::shared_ptr<RuleObserver> observer_;
  io::Timer ticker_;
};

Result<std::unique_ptr<Service>> Service::start(io::Loop& loop, const Config& config,
                                                RuleDatabase& rules, Kernel kernel) {
  auto impl = std::make_unique<Impl>(loop, rules, std::move(kernel));
  if (auto started = impl->start(config); !started) return std::unexpected(started.error());
  return std::unique_ptr<Service>(new Service(std::move(impl)));
}

Service::Service(std::unique_ptr<Impl> impl) : impl_(std::move(impl)) {}
Service::~Service() = default;

Result<> Service::reload(const Config& config) { return impl_->reload(config); }
void Service::shutdown() { impl_->shutdown(); }
Result<> Service::reset(std::string_view peer) { return impl_->reset(peer); }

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

std::string Service::as_path(std::uint32_t tag) const {
  const PathStore& paths = impl_->rib().paths;
  return paths.holds(tag) ? paths[tag].attributes.as_path().to_string() : "";
}

}  // namespace fourmap::control::bgp
