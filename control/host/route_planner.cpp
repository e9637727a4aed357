#include "control/host/route_planner.hpp"

#include <algorithm>

namespace fourmap::control::host {
namespace {

constexpr int routes_in_a_step = 512;

net::Ipv4Prefix host_route(net::Ipv4Address address) {
  return net::Ipv4Prefix::containing(address, net::Ipv4Address::bits);
}

bool has_gateway(const Target& target) {
  return target.gateways.size() == 1 && target.gateways.front().address;
}

}  // namespace

void RoutePlanner::configure(std::vector<PortConfig> ports) {
  mark_static_routes();
  ports_ = std::move(ports);
  static_routes_ = {};
  for (std::size_t port = 0; port < ports_.size(); ++port) {
    for (const StaticRoute& route : ports_[port].routes) {
      static_routes_[route.prefix].push_back(
          {static_cast<dataplane::PortId>(port), route.vlan, route.neighbour, route.bfd});
    }
  }
  note_ports();
}

void RoutePlanner::mark_static_routes() {
  for (net::IpCursor at; (at = static_routes_.next(at));) {
    marked_.insert(*at);
    learnt_.note_route(*at);
    if (at->ipv4() != nullptr) mark_hosts_in(*at->ipv4());
  }
}

void RoutePlanner::note_ports() {
  ports_marked_ = others_marked_ = true;
  next_hops_.mark_fixed_paths();
  mark_static_routes();
}

void RoutePlanner::note_use_of_linux() {
  note(LinkChanges{.addresses = true});
  mark_routes_to([](const Target& /*target*/) { return true; });
}

void RoutePlanner::note_gateways(const std::set<net::IpAddress>& addresses) {
  note_ports();
  next_hops_.mark_gateways(addresses);
  learnt_.note({.addresses = true});  // Any of its next hops may resolve through one of them.
  mark_routes_to([&](const Target& target) {
    return std::ranges::any_of(layer_.routes.gateways(target), [&](const Gateway& gateway) {
      return gateway.address && addresses.contains(*gateway.address);
    });
  });
}

void RoutePlanner::note(const LinkChanges& changes) {
  others_marked_ = true;
  addresses_marked_ |= changes.addresses;
  learnt_.note(changes);
  for (const NeighbourKey& neighbour : changes.neighbours) {
    next_hops_.mark_neighbour(neighbour);
    if (const auto* ipv4 = neighbour.first.ipv4()) marked_.insert(host_route(*ipv4));
  }
  if (changes.links.empty()) return;
  for (const unsigned ifindex : changes.links) next_hops_.mark_link(ifindex);
  mark_routes_to([&](const Target& target) { return layer_.routes.uses(target, changes.links); });
  const auto changed = [&](const auto& port) { return changes.links.contains(port.ifindex); };
  if (std::ranges::any_of(layer_.ports, changed)) next_hops_.mark_fixed_paths();
  ports_marked_ = true;  // Any link may lie above a port, or may have done so.
}

void RoutePlanner::note(const RouteChanges& changes) {
  others_marked_ |= changes.objects || !changes.routes.empty();
  if (changes.objects) {
    next_hops_.mark_objects();
    mark_routes_to([](const Target& target) { return target.object != 0; });
  }
  for (const auto& [table, prefix] : changes.routes) {
    if (table != main_table) continue;
    marked_.insert(prefix);
    learnt_.note_route(prefix);
    if (prefix.ipv4() != nullptr) mark_hosts_in(*prefix.ipv4());
  }
}

void RoutePlanner::set_learnt(const net::Ipv4Prefix& prefix,
                              const std::optional<LearntNextHop>& next_hop) {
  if (!learnt_.set(prefix, next_hop)) return;
  marked_.insert(prefix);
  mark_hosts_in(prefix);
  handlers_.learnt_changed(prefix);
}

bool RoutePlanner::set_other_learnt(const net::Ipv4Prefix& prefix,
                                    std::span<const LearntNextHop> next_hops) {
  Feasible wanted;
  for (const LearntNextHop& each : next_hops) {
    if (const NextHopKey* key = learnt_.key_of(each)) layer_.add_ways(*key, wanted);
  }
  const Feasible* const known = other_learnt_.find(prefix);
  if (known != nullptr ? *known == wanted : wanted == Feasible{}) return false;
  if (wanted == Feasible{}) {
    other_learnt_.erase(prefix);
  } else {
    other_learnt_[prefix] = std::move(wanted);
  }
  marked_.insert(prefix);
  mark_hosts_in(prefix);
  return true;
}

void RoutePlanner::mark_hosts_in(const net::Ipv4Prefix& prefix) {
  const auto& neighbours = layer_.links.neighbours();
  for (auto at = neighbours.lower_bound({prefix.address(), 0}); at != neighbours.end(); ++at) {
    const net::Ipv4Address* address = at->first.first.ipv4();
    if (address == nullptr || !prefix.contains(*address)) break;
    marked_.insert(host_route(*address));
  }
}

void RoutePlanner::mark_routes_to(const std::function<bool(const Target&)>& concerned) {
  for (const TargetId id : layer_.routes.targets_where(concerned)) walks_[id].reset();
}

bool RoutePlanner::pending() const {
  return ports_marked_ || addresses_marked_ || others_marked_ || !marked_.empty() ||
         !walks_.empty();
}

void RoutePlanner::step(dataplane::Batch& batch) {
  if (std::exchange(ports_marked_, false)) update_ports(batch);
  if (std::exchange(addresses_marked_, false)) update_host_addresses(batch);
  // Next hops come first: they move all the traffic of a link at once.
  if (next_hops_.refresh(batch)) return;
  if (marked_.empty()) {
    others_marked_ = learnt_.step([this](const net::Ipv4Prefix& prefix, bool rewrite) {
      marked_.insert(prefix);
      mark_hosts_in(prefix);
      if (rewrite) handlers_.learnt_changed(prefix);
    });
    walk_targets();
  }
  // In a circle, so that a busy prefix starves no other.
  for (int left = routes_in_a_step; left > 0 && !marked_.empty(); --left) {
    last_marked_ = marked_.next(last_marked_);
    if (!last_marked_) continue;
    marked_.erase(*last_marked_);
    update_route(*last_marked_, batch);
  }
}

void RoutePlanner::walk_targets() {
  if (walks_.empty()) return;
  auto turn = walks_.upper_bound(last_walk_);
  if (turn == walks_.end()) turn = walks_.begin();
  auto& [id, at] = *turn;
  last_walk_ = id;
  for (int left = routes_in_a_step; left > 0; --left) {
    at = layer_.routes.next_of(id, at);
    if (!at) return void(walks_.erase(turn));
    marked_.insert(*at);
    learnt_.note_route(*at);
    others_marked_ = true;
    if (at->ipv4() != nullptr) mark_hosts_in(*at->ipv4());
  }
}

void RoutePlanner::update_ports(dataplane::Batch& batch) {
  port_settings_.resize(dataplane::max_ports);
  const auto set = [&](std::size_t port, const dataplane::PortSettings& settings) {
    if (std::exchange(port_settings_[port], settings) != settings) {
      batch.set_port(static_cast<dataplane::PortId>(port), settings);
    }
  };
  std::vector<dataplane::PortSettings> all;
  for (std::size_t port = 0; port < ports_.size(); ++port) {
    const dataplane::PortStatus& status = layer_.ports[port];
    dataplane::PortSettings settings{
        ports_[port].role, ports_[port].vlans, {}, ports_[port].transit};
    const Link* link = layer_.links.link(status.ifindex);
    if (status.checks_mac) settings.mac = link != nullptr ? link->mac : status.mac;
    settings.promiscuous = settings.mac && *settings.mac != status.mac;
    all.push_back(std::move(settings));
  }
  layer_.add_upper_addresses(all);
  for (std::size_t port = 0; port < all.size(); ++port) {
    if (port != layer_.virtual_port) set(port, all[port]);
  }
  if (layer_.virtual_port) set(*layer_.virtual_port, {.role = dataplane::Role::host});
}

void RoutePlanner::update_host_addresses(dataplane::Batch& batch) {
  const auto before = std::exchange(host_addresses_, {});
  if (layer_.uses_linux()) host_addresses_ = layer_.links.addresses();
  if (before == host_addresses_) return;
  batch.set_host_addresses(host_addresses_);
  std::vector<net::IpAddress> changed;
  std::ranges::set_symmetric_difference(before, host_addresses_, std::back_inserter(changed));
  for (const auto& address : changed) {
    if (address.ipv4() != nullptr) update_route(host_route(*address.ipv4()), batch);
  }
}

void RoutePlanner::update_route(const net::IpPrefix& prefix, dataplane::Batch& batch) {
  const Planned* const known = routes_.find(prefix);
  const Planned had = known != nullptr ? *known : Planned{};
  Planned wanted;
  if (const auto key = choose(prefix)) {
    wanted.next_hop = next_hops_.acquire(*key, batch);
    wanted.usable = next_hops_.is_usable(wanted.next_hop);
  }
  if (had.next_hop != 0) next_hops_.release(had.next_hop, batch);
  if (wanted == had) return;
  if (wanted.next_hop == 0) {
    routes_.erase(prefix);
    batch.set_route(prefix, std::nullopt);
  } else {
    routes_[prefix] = wanted;
    if (wanted.next_hop != had.next_hop) batch.set_route(prefix, wanted.next_hop);
  }
  handlers_.route_changed(prefix, had.usable && !wanted.usable);
}

std::optional<NextHopKey> RoutePlanner::choose(const net::IpPrefix& prefix) const {
  if (prefix.ipv4() != nullptr && prefix.ipv4()->length() == net::Ipv4Address::bits) {
    const net::Ipv4Address host = prefix.ipv4()->address();
    // What comes out of the core for the host itself enters Linux by the virtual interface.
    if (layer_.virtual_port && std::ranges::binary_search(host_addresses_, net::IpAddress(host))) {
      return NextHopKey{.fixed = {{.port = *layer_.virtual_port}}};
    }
    if (auto key = choose_on_link_host(host)) return key;
  }
  return choose_exact(prefix);
}

std::optional<NextHopKey> RoutePlanner::choose_exact(const net::IpPrefix& prefix) const {
  if (prefix.ipv4() == nullptr) return choose_given(prefix);
  const auto learnt = learnt_.find(*prefix.ipv4());
  auto key = choose_among(prefix, learnt);
  if (key) key->others = others_of(*prefix.ipv4(), *key, learnt);
  return key;
}

Feasible RoutePlanner::others_of(const net::Ipv4Prefix& prefix, const NextHopKey& best,
                                 const std::optional<LearntRoute>& learnt) const {
  const auto* const paths = static_routes_.find(prefix);
  const RouteList* const list = layer_.routes.routes().find(prefix);
  const NextHopKey* const by_bgp = learnt ? learnt->key : nullptr;
  const Feasible* const more = other_learnt_.find(prefix);
  const std::size_t given = (paths != nullptr ? 1 : 0) + (list != nullptr ? list->size() : 0);
  if (more == nullptr && given + (by_bgp != nullptr ? 1 : 0) < 2) return {};

  Feasible all = more != nullptr ? *more : Feasible{}, own;
  if (paths != nullptr) layer_.add_ways({.fixed = *paths}, all);
  if (by_bgp != nullptr) layer_.add_ways(*by_bgp, all);
  for (const Route& route : list != nullptr ? *list : RouteList{}) {
    layer_.add_ways({layer_.routes.target(route.target)}, all);
  }
  layer_.add_ways(best, own);
  return all == own ? Feasible{} : all;
}

std::optional<NextHopKey> RoutePlanner::choose_given(const net::IpPrefix& prefix) const {
  return choose_among(prefix, std::nullopt);
}

std::optional<NextHopKey> RoutePlanner::choose_among(
    const net::IpPrefix& prefix, const std::optional<LearntRoute>& learnt) const {
  if (const auto* paths = static_routes_.find(prefix)) {
    if (NextHopKey key{.fixed = *paths}; !layer_.resolve(key).empty()) return key;
  }
  const NextHopKey* const by_bgp = learnt ? learnt->key : nullptr;
  if (!layer_.uses_linux()) {
    return by_bgp != nullptr && !by_bgp->fixed.empty() ? std::optional(*by_bgp) : std::nullopt;
  }
  const RouteList* const list = layer_.routes.routes().find(prefix);
  const Route* best = nullptr;
  if (list != nullptr) {
    best = std::ranges::find_if(*list, [&](const Route& route) {
      return !layer_.is_down(layer_.routes.target(route.target));
    });
    if (best == list->end()) best = nullptr;
  }
  const std::uint32_t metric = at_distance(layer_.distance, learnt_metric);
  if (by_bgp != nullptr && (best == nullptr || best->metric >= metric)) return *by_bgp;
  if (best == nullptr) return std::nullopt;
  return key_of(*list, *best, prefix.ipv6() != nullptr);
}

NextHopKey RoutePlanner::key_of(const RouteList& list, const Route& best, bool ipv6) const {
  const Target& first = layer_.routes.target(best.target);
  if (!ipv6) return {.target = {first.object, first.gateways, first.mtu}};

  // Of the routes of one metric, Linux takes the first with the highest preference.
  std::vector<const Target*> equals;
  for (const Route& route : list) {
    const Target& target = layer_.routes.target(route.target);
    if (route.metric == best.metric && !layer_.is_down(target)) equals.push_back(&target);
  }
  std::ranges::stable_sort(equals, std::greater(), &Target::preference);
  if (const Target& top = *equals.front(); !has_gateway(top)) {
    return {.target = {top.object, top.gateways, top.mtu}, .ipv6 = true};
  }
  // The other routers stand by, and so a router that fails rewrites one next hop and no route.
  NextHopKey key{.ipv6 = true};
  const auto shared = std::ranges::find(equals, true, &Target::multipath);
  for (auto at = equals.begin(); at != equals.end(); ++at) {
    if (!has_gateway(**at)) continue;
    Gateway& gateway = key.target.gateways.emplace_back((*at)->gateways.front());
    gateway.standby = ((*at)->multipath ? shared : at) - equals.begin();
    gateway.mtu = (*at)->mtu;
  }
  std::ranges::sort(key.target.gateways, {},
                    [](const Gateway& each) { return std::tie(each.standby, each); });
  return key;
}

/// A route with no gateway has no one MAC address, so each resolved host gets a route of its own.
std::optional<NextHopKey> RoutePlanner::choose_on_link_host(net::Ipv4Address host) const {
  const auto& neighbours = layer_.links.neighbours();
  const auto first = neighbours.lower_bound({host, 0});
  if (first == neighbours.end() || first->first.first != net::IpAddress(host)) return std::nullopt;
  for (int length = net::Ipv4Address::bits; length >= 0; --length) {
    const auto key = choose_exact(net::Ipv4Prefix::containing(host, length));
    if (!key) continue;
    for (const Gateway& gateway : layer_.routes.gateways(key->target)) {
      const Neighbour* neighbour = layer_.links.neighbour({host, gateway.ifindex});
      if (!gateway.address && !gateway.encapsulated && neighbour != nullptr && neighbour->mac &&
          layer_.path_on(gateway.ifindex)) {
        return NextHopKey{.target = {.gateways = {{gateway.ifindex, host}}, .mtu = key->target.mtu},
                          .others = key->others};
      }
    }
    break;
  }
  return std::nullopt;
}

bool RoutePlanner::is_static(const net::IpPrefix& prefix, const Planned& route) const {
  return route.usable && !next_hops_.key(route.next_hop).fixed.empty() &&
         static_routes_.find(prefix) != nullptr;
}

template <class Prefix>
Reach RoutePlanner::reach_of(const net::PrefixMap<Prefix, Planned>& routes,
                             const Prefix& prefix) const {
  Reach reach = Reach::none;
  routes.any_covering(prefix, [&](const Prefix& covering, const Planned& route) {
    if (!route.usable) return true;
    const bool by_default =
        covering.length() == 0 && prefix.length() > 0 && !is_static(covering, route);
    reach = by_default ? Reach::default_route : Reach::route;
    return true;
  });
  return reach;
}

Reach RoutePlanner::reach(const net::MappingPrefix& prefix) const {
  return reach_of(routes_.ipv6, prefix.prefix());
}

bool RoutePlanner::has_route(const net::Ipv4Prefix& block) const {
  return reach_of(routes_.ipv4, block) == Reach::route;
}

bool RoutePlanner::has_static_route(const net::Ipv4Prefix& block) const {
  bool found = false;
  routes_.ipv4.any_covering(block, [&](const net::Ipv4Prefix& covering, const Planned& route) {
    found = is_static(covering, route);
    return true;
  });
  return found;
}

}  // namespace fourmap::control::host
