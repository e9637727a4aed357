#include "control/host/service.hpp"

#include <absl/container/btree_set.h>

#include <algorithm>

#include "control/host/kernel_writer.hpp"
#include "control/host/mirror.hpp"
#include "control/host/privileges.hpp"
#include "control/host/route_planner.hpp"
#include "io/privileges.hpp"
#include "net/try.hpp"

namespace fourmap::control::host {
namespace {

using namespace std::chrono_literals;

constexpr auto link_period = 200ms;
constexpr auto neighbour_period = 1s;
/// Bounds the work that a scan of a subnet can cause.
constexpr auto pause_between_requests = 5ms;

bool has_foreign_route(const RouteTable& table, const net::IpPrefix& prefix) {
  const auto found = table.find(prefix);
  return found != table.end() && std::ranges::any_of(found->second, [](const Route& route) {
           return !route.own && (route.target->object != 0 || !route.target->gateways.empty());
         });
}

}  // namespace

class Service::Impl {
 public:
  Impl(io::Loop& loop, Config config, RuleDatabase& rules,
       std::unique_ptr<dataplane::Dataplane> dataplane)
      : config_(std::move(config)),
        rules_(rules),
        dataplane_(std::move(dataplane)),
        ports_(dataplane_->ports()),
        unresolved_watch_(loop, dataplane_->unresolved_fd()),
        unresolved_timer_(loop),
        link_timer_(loop),
        neighbour_timer_(loop) {}
  Impl(const Impl&) = delete;
  Impl& operator=(const Impl&) = delete;
  ~Impl() { rules_.set_routes({}); }

  Result<> start(io::Loop& loop) {
    auto netlink = TRY(Netlink::open());
    writer_.emplace(loop, std::move(netlink), config_.virtual_interface, virtual_ifindex());
    mirror_ = TRY(Mirror::start(loop,
                                {.own_protocol = config_.virtual_interface.protocol,
                                 .virtual_interface = virtual_ifindex()},
                                [this](const KernelChanges& changes) { follow(changes); }));

    observer_ = rules_.observe({.block_judged = [this](const BlockChange& change) {
      if (virtual_up_) writer_->follow(change.block, change.before, change.after);
    }});
    rules_.set_routes({.reach = [this](auto& prefix) { return planner_.reach(prefix); },
                       .has_route = [this](auto& block) { return planner_.has_route(block); }});
    reload(config_);
    await_unresolved();
    link_timer_.repeat(link_period, [this] { check_links(); });
    neighbour_timer_.repeat(neighbour_period, [this] { refresh_neighbours(); });
    return {};
  }

  void reload(const Config& config) {
    config_.ports = config.ports;
    planner_.configure(config_.ports);
    follow({.everything = true});
  }

  void watch_routes(std::vector<std::uint32_t> tables, RouteCallback callback) {
    watched_tables_ = std::move(tables);
    watcher_ = std::move(callback);
    told_.clear();
    mirror_->set_tables(watched_tables_);
  }

  [[nodiscard]] std::vector<NeighbourStatus> neighbours() const {
    std::vector<NeighbourStatus> all;
    for (std::size_t port = 0; port < config_.ports.size(); ++port) {
      std::set<std::pair<std::uint16_t, net::MacAddress>> seen;
      for (const StaticRoute& route : config_.ports[port].routes) {
        if (!seen.emplace(route.vlan, route.neighbour).second) continue;
        all.push_back({ports_[port].name, route.vlan, std::nullopt, route.neighbour, "static"});
      }
    }
    const Surroundings around = surroundings();
    for (const auto& [key, neighbour] : around.kernel.neighbours()) {
      if (const auto path = around.path_on(key.second)) {
        all.push_back({ports_[path->port].name, path->vlan, key.first, neighbour.mac,
                       neighbour.state_name()});
      }
    }
    return all;
  }

  [[nodiscard]] const Config& config() const { return config_; }
  dataplane::Dataplane& dataplane() { return *dataplane_; }
  KernelWriter& writer() { return *writer_; }

 private:
  [[nodiscard]] unsigned virtual_ifindex() const {
    return ports_.size() > config_.ports.size() ? ports_.back().ifindex : 0;
  }

  /// If Linux has no part in any port, its routes and addresses are nothing to us.
  [[nodiscard]] Surroundings surroundings() const {
    static const KernelState nothing({});
    const bool on_linux = std::ranges::any_of(ports_, [](auto& port) { return port.ifindex != 0; });
    Surroundings around{on_linux ? mirror_->state() : nothing,
                        std::span(ports_).first(config_.ports.size())};
    if (virtual_ifindex() != 0) around.virtual_port = config_.ports.size();
    return around;
  }

  void follow(const KernelChanges& changes) {
    const dataplane::Batch batch = planner_.update(surroundings(), changes);
    if (!batch.empty()) dataplane_->commit(batch);
    if (changes.everything || !batch.changes().routes.empty()) rules_.routes_changed();
    if (changes.everything) refresh_neighbours();

    // Linux drops the routes and addresses of an interface that is set down.
    const Link* link = mirror_->state().link(virtual_ifindex());
    const bool was_up = std::exchange(virtual_up_, link != nullptr && link->up);
    if (virtual_up_ && (!was_up || changes.virtual_interface_down)) writer_->write_all(rules_);
    if (changes.subnet_returned) writer_->rewrite_learnt();
    if (watcher_) tell_watcher(changes);
  }

  void tell_watcher(const KernelChanges& changes) {
    auto routes = changes.routes;
    if (changes.everything) {
      routes.insert(routes.end(), told_.begin(), told_.end());
      for (const std::uint32_t table : watched_tables_) {
        for (const auto& entry : mirror_->state().routes(table))
          routes.emplace_back(table, entry.first);
      }
    }
    for (const auto& [table, prefix] : routes) {
      if (prefix.ipv4() == nullptr || std::ranges::count(watched_tables_, table) == 0) continue;
      const bool present = has_foreign_route(mirror_->state().routes(table), prefix);
      const std::pair key{table, *prefix.ipv4()};
      if (present ? told_.insert(key).second : told_.erase(key) != 0) {
        watcher_(table, *prefix.ipv4(), present);
      }
    }
  }

  void check_links() {
    if (!dataplane_->maintain()) return;
    ports_ = dataplane_->ports();
    follow({.everything = true});
  }

  void refresh_neighbours() { writer_->resolve(planner_.next_hops().doubtful(surroundings())); }

  void await_unresolved() {
    unresolved_watch_.while_readable([this] {
      const Surroundings around = surroundings();
      std::set<NeighbourKey> wanted;
      for (const auto& waiting : dataplane_->take_unresolved()) {
        const auto key = planner_.next_hops().neighbour_of(waiting);
        // Asking after a permanent neighbour would make it an ordinary one.
        const Neighbour* known = key ? around.neighbour(*key) : nullptr;
        if (key && (known == nullptr || !known->mac)) wanted.insert(*key);
      }
      writer_->resolve(wanted);
      unresolved_watch_.while_readable({});
      unresolved_timer_.start(pause_between_requests, [this] { await_unresolved(); });
    });
  }

  Config config_;
  RuleDatabase& rules_;
  std::unique_ptr<dataplane::Dataplane> dataplane_;
  std::vector<dataplane::PortStatus> ports_;
  RoutePlanner planner_;
  std::optional<KernelWriter> writer_;
  std::unique_ptr<Mirror> mirror_;
  std::shared_ptr<RuleObserver> observer_;
  bool virtual_up_ = false;

  std::vector<std::uint32_t> watched_tables_;
  RouteCallback watcher_;
  absl::btree_set<std::pair<std::uint32_t, net::Ipv4Prefix>> told_;

  io::Watch unresolved_watch_;
  io::Timer unresolved_timer_;
  io::Timer link_timer_;
  io::Timer neighbour_timer_;
};

Result<std::unique_ptr<Service>> Service::start(io::Loop& loop, const Config& config,
                                                RuleDatabase& rules) {
  if (!config.user.empty()) TRY(within("dataplane.user", io::find_account(config.user)));
  auto dataplane = TRY(dataplane::Dataplane::start(config.dataplane));
  auto impl = std::make_unique<Impl>(loop, config, rules, std::move(dataplane));
  TRY(impl->start(loop));
  return std::unique_ptr<Service>(new Service(std::move(impl)));
}

Service::Service(std::unique_ptr<Impl> impl) : impl_(std::move(impl)) {}
Service::~Service() = default;

dataplane::Dataplane& Service::dataplane() { return impl_->dataplane(); }

void Service::reload(const Config& config) { impl_->reload(config); }
std::vector<NeighbourStatus> Service::neighbours() const { return impl_->neighbours(); }

void Service::set_ready(bool ready) {
  impl_->writer().set_ready(ready);
  if (ready) dataplane().play_captures();
}

Result<> Service::drop_privileges() {
  const bool xdp = std::ranges::any_of(impl_->config().dataplane.ports,
                                       [](auto& port) { return !port.interface.empty(); });
  return host::drop_privileges(impl_->config().user, xdp);
}

void Service::watch_routes(std::vector<std::uint32_t> tables, RouteCallback callback) {
  impl_->watch_routes(std::move(tables), std::move(callback));
}

void Service::set_route(const net::Ipv4Prefix& prefix,
                        const std::optional<net::IpAddress>& gateway) {
  impl_->writer().set_learnt(prefix, gateway);
}

}  // namespace fourmap::control::host
