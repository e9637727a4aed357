#include "control/host/service.hpp"

#include "control/host/kernel_writer.hpp"
#include "control/host/mirror.hpp"
#include "control/host/open_questions.hpp"
#include "control/host/route_planner.hpp"
#include "control/host/unfollowed_routing.hpp"
#include "io/log.hpp"
#include "net/try.hpp"

namespace fourmap::control::host {
namespace {

constexpr std::chrono::seconds neighbour_period{1};

/// 0 if there is none.
unsigned virtual_ifindex(const std::vector<dataplane::PortStatus>& ports) {
  const auto found = std::ranges::find_if(ports, &dataplane::PortStatus::is_virtual);
  return found != ports.end() ? found->ifindex : 0;
}

}  // namespace

class Service::Impl {
 public:
  Impl(const Parts& given, const Config& initial, unsigned ifindex, std::unique_ptr<Mirror> opened,
       Netlink requests)
      : parts(given),
        config(initial),
        virtual_interface(ifindex),
        unfollowed(config.virtual_interface.table,
                   [](const dataplane::Fault& fault) { log::warning("{}", fault.to_string()); }),
        mirror(std::move(opened)),
        layer{mirror->links(), mirror->routes()},
        planner(layer, {std::bind_front(&RuleDatabase::route_changed, &parts.rules),
                        [this](const net::Ipv4Prefix& prefix) { writer.mark_learnt(prefix); },
                        [this](const LearntNextHop& next_hop, const Resolution& resolution) {
                          if (resolved) resolved(next_hop, resolution);
                        }}),
        writer({parts.loop, parts.scheduler, parts.rules, parts.committer, planner.learnt(),
                parts.janitor},
               std::move(requests), config.virtual_interface, ifindex),
        // Ahead of routine decisions, so that a block's route is in the tables before its rule.
        planning(parts.scheduler, io::Priority::lost_reachability, [this] { return plan(); }),
        watching(parts.scheduler, io::Priority::decisions,
                 [this] { return watch && watch->step(); }),
        probing(parts.scheduler, io::Priority::background, [this] { return probe_neighbours(); }),
        neighbour_timer(parts.loop) {
    if (ifindex != 0) layer.virtual_port = config.dataplane.at_start.virtual_number;
    layer.distance = config.virtual_interface.distance;
    parts.rules.set_routes(
        {.reach = [this](auto& prefix) { return planner.reach(prefix); },
         .has_route = [this](auto& block) { return planner.has_route(block); },
         .has_static_route = [this](auto& block) { return planner.has_static_route(block); }});
    neighbour_timer.repeat(neighbour_period, [this] { probing.wake(); });
  }
  Impl(const Impl&) = delete;
  Impl& operator=(const Impl&) = delete;
  ~Impl() { parts.rules.set_routes({}); }

  void follow_links(const LinkChanges& changes) {
    planner.note(changes);
    planning.wake();
    if (changes.links.empty()) return;
    probing.wake();
    std::set<std::string> interfaces;
    for (const auto& port : layer.ports) interfaces.insert(port.interface);
    unfollowed.check_vrfs(mirror->links(), interfaces);
    if (!changes.links.contains(virtual_interface)) return;
    const Link* link = mirror->links().link(virtual_interface);
    writer.set_virtual_interface(link != nullptr && link->up);
  }

  void follow_routes(const RouteChanges& changes) {
    planner.note(changes);
    planning.wake();
    if (!watch) return;
    watch->note(changes);
    watching.wake();
  }

  void dump_complete() {
    if (watch) watch->start();
    watching.wake();
    probing.wake();
    if (loaded) std::exchange(loaded, nullptr)();
  }

  bool plan() {
    if (planner.pending()) planner.step(parts.committer.batch());
    return planner.pending();
  }

  bool probe_neighbours() {
    std::set<NeighbourKey> doubtful;
    probed_to = planner.next_hops().find_doubtful(probed_to, doubtful);
    writer.resolve(doubtful);
    return probed_to != 0;
  }

  Parts parts;
  Config config;
  unsigned virtual_interface;
  io::Callback loaded;
  std::function<void(const LearntNextHop&, const Resolution&)> resolved;
  UnfollowedRouting unfollowed;
  std::unique_ptr<Mirror> mirror;
  LinkLayer layer;
  RoutePlanner planner;
  KernelWriter writer;
  OpenQuestions questions;
  std::optional<TableWatch> watch;
  std::uint32_t probed_to = 0;
  io::Job planning;
  io::Job watching;
  io::Job probing;
  io::Timer neighbour_timer;
};

Result<std::unique_ptr<Service>> Service::start(const Parts& parts, const Config& config,
                                                std::vector<dataplane::PortStatus> ports,
                                                io::Callback loaded) {
  const unsigned ifindex = virtual_ifindex(ports);
  auto mirror =
      TRY(Mirror::open(parts.loop, parts.scheduler, config.virtual_interface.protocol, ifindex));
  auto requests = TRY(Netlink::open());
  auto impl =
      std::make_unique<Impl>(parts, config, ifindex, std::move(mirror), std::move(requests));
  impl->loaded = std::move(loaded);
  if (config.virtual_interface.prefix_lifetime_seconds > 0) {
    impl->writer.lease_offers(TRY(Netlink::open()));
  }
  impl->mirror->start({std::bind_front(&Impl::follow_links, impl.get()),
                       std::bind_front(&Impl::follow_routes, impl.get()),
                       std::bind_front(&UnfollowedRouting::check, &impl->unfollowed),
                       std::bind_front(&Impl::dump_complete, impl.get())});
  std::unique_ptr<Service> service(new Service(std::move(impl)));
  service->reload(config, std::move(ports));
  return service;
}

Service::Service(std::unique_ptr<Impl> impl) : impl_(std::move(impl)) {}
Service::~Service() = default;

void Service::reload(const Config& config, std::vector<dataplane::PortStatus> ports) {
  impl_->config = config;
  // Next hops may still name a port that has gone, so its number keeps a place, which is down.
  std::size_t numbers = impl_->layer.ports.size();
  for (const auto& port : config.dataplane.ports) {
    numbers = std::max<std::size_t>(numbers, port.number + 1);
  }
  impl_->layer.ports.resize(numbers);
  std::vector<PortConfig> configs(numbers, {.role = dataplane::Role::none});
  for (std::size_t i = 0; i < config.ports.size(); ++i) {
    configs[config.dataplane.ports[i].number] = config.ports[i];
  }
  impl_->planner.configure(std::move(configs));
  set_ports(std::move(ports));
  // In the batch that has the circuits of these ports.
  impl_->planner.update_ports(impl_->parts.committer.batch());
}

void Service::set_ports(std::vector<dataplane::PortStatus> ports) {
  LinkLayer& layer = impl_->layer;
  std::erase_if(ports, [&](const dataplane::PortStatus& port) {
    return port.is_virtual || impl_->config.port(port.number) == nullptr;
  });
  ports = dataplane::by_number(std::move(ports));
  ports.resize(layer.ports.size());
  const bool used_linux = layer.uses_linux();
  impl_->follow_links({.links = layer.set_ports(std::move(ports))});
  if (layer.uses_linux() != used_linux) impl_->planner.note_use_of_linux();
  impl_->planner.note_ports();
}

void Service::set_dead_gateways(std::set<GatewayName> gateways) {
  std::set<net::IpAddress> changed;
  const auto before = std::exchange(impl_->layer.dead_gateways, std::move(gateways));
  const auto& now = impl_->layer.dead_gateways;
  for (const GatewayName& each : before) {
    if (!now.contains(each)) changed.insert(each.first);
  }
  for (const GatewayName& each : now) {
    if (!before.contains(each)) changed.insert(each.first);
  }
  impl_->planner.note_gateways(changed);
  impl_->planning.wake();
}

void Service::resolve(std::span<const dataplane::Unresolved> waiting) {
  std::set<NeighbourKey> wanted;
  for (const dataplane::Unresolved& each : waiting) {
    const auto key = impl_->planner.next_hops().neighbour_of(each);
    // Asking after a permanent neighbour would make it an ordinary one.
    const Neighbour* known = key ? impl_->layer.links.neighbour(*key) : nullptr;
    if (key && (known == nullptr || !known->mac)) wanted.insert(*key);
  }
  impl_->writer.forget(impl_->questions.add(wanted, impl_->layer.links));
  impl_->writer.resolve(wanted);
}

void Service::offer_to_igp(IgpOffer offer) { impl_->writer.offer_to_igp(offer); }
void Service::hold_routes() { impl_->writer.hold(); }
void Service::release_routes(bool inherit) { impl_->writer.release(inherit); }
void Service::raise_virtual_interface() { impl_->writer.raise_virtual_interface(); }

void Service::watch_routes(const std::vector<std::uint32_t>& tables, RouteCallback callback,
                           io::Callback all_told) {
  impl_->watch.emplace(impl_->mirror->routes(), tables, std::move(callback), std::move(all_told));
  impl_->mirror->set_tables(tables);
}

void Service::set_route(const net::Ipv4Prefix& prefix,
                        const std::optional<LearntNextHop>& next_hop) {
  impl_->planner.set_learnt(prefix, next_hop);
  impl_->planning.wake();
}

void Service::set_other_routes(const net::Ipv4Prefix& prefix,
                               std::span<const LearntNextHop> next_hops) {
  if (impl_->planner.set_other_learnt(prefix, next_hops)) impl_->planning.wake();
}

Resolution Service::watch_next_hop(const LearntNextHop& next_hop) {
  return impl_->planner.learnt().watch(next_hop);
}

void Service::unwatch_next_hop(const LearntNextHop& next_hop) {
  impl_->planner.learnt().unwatch(next_hop);
}

void Service::on_resolution(std::function<void(const LearntNextHop&, const Resolution&)> callback) {
  impl_->resolved = std::move(callback);
}

const Config& Service::config() const { return impl_->config; }

std::vector<NeighbourStatus> Service::neighbours() const {
  const LinkLayer& layer = impl_->layer;
  std::vector<NeighbourStatus> all;
  for (std::size_t port = 0; port < layer.ports.size(); ++port) {
    const PortConfig* const config = impl_->config.port(port);
    if (config == nullptr) continue;
    std::set<std::pair<std::uint16_t, net::MacAddress>> seen;
    for (const StaticRoute& route : config->routes) {
      if (!seen.emplace(route.vlan, route.neighbour).second) continue;
      all.push_back({layer.ports[port].name, route.vlan, std::nullopt, route.neighbour, "static"});
    }
  }
  for (const auto& [key, neighbour] : layer.links.neighbours()) {
    if (const auto path = layer.path_on(key.second)) {
      all.push_back({layer.ports[path->port].name, path->vlan, key.first, neighbour.mac,
                     neighbour.state_name()});
    }
  }
  return all;
}

}  // namespace fourmap::control::host
