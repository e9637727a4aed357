#include "control/host/route_planner.hpp"

#include <algorithm>

namespace fourmap::control::host {
namespace {

net::Ipv4Prefix host_route(net::Ipv4Address address) {
  return net::Ipv4Prefix::containing(address, net::Ipv4Address::bits);
}

/// Linux passes over a route whose links are all down, if it is told to. We always do.
bool links_are_down(const KernelState& kernel, const Target& target) {
  const auto gateways = kernel.gateways(target);
  return !gateways.empty() && std::ranges::all_of(gateways, [&](const Gateway& gateway) {
    const Link* link = kernel.link(gateway.ifindex);
    return gateway.ifindex != 0 && (link == nullptr || !link->up);
  });
}

bool has_gateway(const Target& target) {
  return target.gateways.size() == 1 && target.gateways.front().address;
}

}  // namespace

/// One update, with what it has worked out so far. Many routes share few targets.
struct RoutePlanner::Round {
  const Surroundings& around;
  dataplane::Batch batch;
  std::map<const Target*, bool> down;
  std::map<Way, bool> open;

  bool is_down(const Target& target) {
    const auto [known, added] = down.try_emplace(&target);
    if (added) known->second = links_are_down(around.kernel, target);
    return known->second;
  }
  bool leads_out(const Way& way) {
    const auto [known, added] = open.try_emplace(way);
    if (added) known->second = !resolve(way, around).empty();
    return known->second;
  }
};

void RoutePlanner::configure(std::vector<PortConfig> ports) {
  ports_ = std::move(ports);
  static_routes_.clear();
  for (std::size_t port = 0; port < ports_.size(); ++port) {
    for (const StaticRoute& route : ports_[port].routes) {
      static_routes_[route.prefix].push_back(
          {static_cast<dataplane::PortId>(port), route.vlan, route.neighbour});
    }
  }
}

dataplane::Batch RoutePlanner::update(const Surroundings& around, const KernelChanges& changes) {
  Round round{around};
  if (changes.everything || changes.links) update_ports(round);
  if (changes.everything || changes.addresses) update_host_addresses(round);
  if (changes.everything || changes.links || !changes.neighbours.empty()) {
    next_hops_.refresh(around, round.batch);
  }

  if (changes.everything) {
    std::vector<net::IpPrefix> others;
    for (const auto& [prefix, id] : routes_) {
      if (!around.kernel.routes().contains(prefix)) others.push_back(prefix);
    }
    for (const auto& [prefix, paths] : static_routes_) others.push_back(prefix);
    for (const auto& prefix : others) update_route(round, prefix);
    for (const auto& [prefix, list] : around.kernel.routes()) update_route(round, prefix);
    update_hosts_in(round, {});
    return std::move(round.batch);
  }
  for (const auto& [table, prefix] : changes.routes) {
    if (table != main_table) continue;
    update_route(round, prefix);
    if (prefix.ipv4() != nullptr) update_hosts_in(round, *prefix.ipv4());
  }
  for (const auto& [address, ifindex] : changes.neighbours) {
    if (address.ipv4() != nullptr) update_route(round, host_route(*address.ipv4()));
  }
  return std::move(round.batch);
}

void RoutePlanner::update_ports(Round& round) {
  const Surroundings& around = round.around;
  port_settings_.resize(dataplane::max_ports);
  const auto set = [&](std::size_t port, const dataplane::PortSettings& settings) {
    if (std::exchange(port_settings_[port], settings) != settings) {
      round.batch.set_port(static_cast<dataplane::PortId>(port), settings);
    }
  };
  for (std::size_t port = 0; port < ports_.size(); ++port) {
    const dataplane::PortStatus& status = around.ports[port];
    dataplane::PortSettings settings{
        ports_[port].role, ports_[port].vlans, {}, ports_[port].transit};
    const Link* link = around.kernel.link(status.ifindex);
    if (status.checks_mac) settings.mac = link != nullptr ? link->mac : status.mac;
    set(port, settings);
  }
  if (around.virtual_port) set(*around.virtual_port, {.role = dataplane::Role::host});
}

void RoutePlanner::update_host_addresses(Round& round) {
  const auto before = std::exchange(host_addresses_, round.around.kernel.addresses());
  if (before == host_addresses_) return;
  round.batch.set_host_addresses(host_addresses_);
  std::vector<net::IpAddress> changed;
  std::ranges::set_symmetric_difference(before, host_addresses_, std::back_inserter(changed));
  for (const auto& address : changed) {
    if (address.ipv4() != nullptr) update_route(round, host_route(*address.ipv4()));
  }
}

void RoutePlanner::update_hosts_in(Round& round, const net::Ipv4Prefix& prefix) {
  const auto& neighbours = round.around.kernel.neighbours();
  for (auto at = neighbours.lower_bound({prefix.address(), 0}); at != neighbours.end(); ++at) {
    const net::Ipv4Address* address = at->first.first.ipv4();
    if (address == nullptr || !prefix.contains(*address)) break;
    update_route(round, host_route(*address));
  }
}

void RoutePlanner::update_route(Round& round, const net::IpPrefix& prefix) {
  std::optional<dataplane::NextHopId> wanted;
  if (const auto way = choose(round, prefix)) {
    wanted = round.leads_out(*way) ? next_hops_.acquire(*way, round.around, round.batch)
                                   : dataplane::no_next_hop;
  }
  std::optional<dataplane::NextHopId> had;
  if (const auto found = routes_.find(prefix); found != routes_.end()) had = found->second;
  if (had) next_hops_.release(*had, round.batch);
  if (wanted == had) return;
  round.batch.set_route(prefix, wanted);
  if (wanted) {
    routes_[prefix] = *wanted;
  } else {
    routes_.erase(prefix);
  }
}

std::optional<Way> RoutePlanner::choose(Round& round, const net::IpPrefix& prefix) const {
  if (prefix.ipv4() != nullptr && prefix.ipv4()->length() == net::Ipv4Address::bits) {
    const net::Ipv4Address host = prefix.ipv4()->address();
    // What comes out of the core for the host itself enters Linux by the virtual interface.
    if (round.around.virtual_port &&
        std::ranges::binary_search(host_addresses_, net::IpAddress(host))) {
      return Way{.fixed = {{.port = *round.around.virtual_port}}};
    }
    if (auto way = choose_on_link_host(round, host)) return way;
  }
  return choose_exact(round, prefix);
}

std::optional<Way> RoutePlanner::choose_exact(Round& round, const net::IpPrefix& prefix) const {
  if (const auto found = static_routes_.find(prefix); found != static_routes_.end()) {
    if (Way way{.fixed = found->second}; round.leads_out(way)) return way;
  }
  const RouteTable& table = round.around.kernel.routes();
  const auto found = table.find(prefix);
  if (found == table.end()) return std::nullopt;
  const RouteList& list = found->second;
  const auto* best =
      std::ranges::find_if(list, [&](const Route& route) { return !round.is_down(*route.target); });
  if (best == list.end()) return std::nullopt;

  Way way{.target = *best->target, .ipv6 = prefix.ipv6() != nullptr};
  if (way.ipv6 && has_gateway(way.target)) {
    way.target.gateways.clear();
    for (const Route& route : list) {
      if (route.metric == best->metric && has_gateway(*route.target)) {
        way.target.gateways.push_back(route.target->gateways.front());
      }
    }
    std::ranges::sort(way.target.gateways);
  }
  return way;
}

/// A route with no gateway has no one MAC address, so each resolved host gets a route of its own.
std::optional<Way> RoutePlanner::choose_on_link_host(Round& round, net::Ipv4Address host) const {
  const auto& neighbours = round.around.kernel.neighbours();
  const auto first = neighbours.lower_bound({host, 0});
  if (first == neighbours.end() || first->first.first != net::IpAddress(host)) return std::nullopt;
  for (int length = net::Ipv4Address::bits; length >= 0; --length) {
    const auto way = choose_exact(round, net::Ipv4Prefix::containing(host, length));
    if (!way) continue;
    for (const Gateway& gateway : round.around.kernel.gateways(way->target)) {
      const Neighbour* neighbour = round.around.neighbour({host, gateway.ifindex});
      if (!gateway.address && neighbour != nullptr && neighbour->mac &&
          round.around.path_on(gateway.ifindex)) {
        return Way{.target = {.gateways = {{gateway.ifindex, host}}, .mtu = way->target.mtu}};
      }
    }
    break;
  }
  return std::nullopt;
}

template <class Prefix>
Reach RoutePlanner::reach_of(const Prefix& prefix) const {
  for (auto length = static_cast<int>(prefix.length()); length >= 0; --length) {
    const auto route = routes_.find(Prefix::containing(prefix.address(), length));
    if (route == routes_.end()) continue;
    if (route->second == dataplane::no_next_hop) return Reach::none;
    const bool by_default =
        length == 0 && prefix.length() > 0 && next_hops_.way(route->second).fixed.empty();
    return by_default ? Reach::default_route : Reach::route;
  }
  return Reach::none;
}

Reach RoutePlanner::reach(const net::MappingPrefix& prefix) const {
  return reach_of(prefix.prefix());
}

bool RoutePlanner::has_route(const net::Ipv4Prefix& block) const {
  return reach_of(block) == Reach::route;
}

}  // namespace fourmap::control::host
