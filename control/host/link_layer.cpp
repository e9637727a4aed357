#include "control/host/link_layer.hpp"

#include <algorithm>
#include <numeric>

namespace fourmap::control::host {
namespace {

/// Weights are rounded so that a next hop has about this many paths at most.
constexpr unsigned most_shares = 32;

std::vector<Adjacency> by_weight(const std::vector<Adjacency>& paths) {
  unsigned unit = 0;
  unsigned total = 0;
  for (const auto& one : paths) {
    unit = std::gcd(unit, one.gateway.weight);
    total += one.gateway.weight;
  }
  unit = std::max({unit, total / most_shares, 1U});
  std::vector<Adjacency> shares;
  for (const auto& one : paths) {
    shares.insert(shares.end(), std::max(1U, one.gateway.weight / unit), one);
  }
  return shares;
}

/// Follows an interface down to a port, or else to the lowest interface, and returns that one. The
/// tags on the way go into `path`. 0 if they are more than two.
unsigned descend(const LinkLayer& layer, unsigned ifindex, dataplane::Path& path) {
  for (int depth = 0; depth <= most_nested_links; ++depth) {
    const Link* const link = layer.links.link(ifindex);
    if (link == nullptr) break;
    if (link->parent == 0 ||
        std::ranges::count(layer.ports, ifindex, &dataplane::PortStatus::ifindex) != 0) {
      return ifindex;
    }
    if (link->vlan != 0) {
      if (path.inner_vlan != 0) break;
      path.inner_vlan = std::exchange(path.vlan, link->vlan);
      path.inner_vlan_type = std::exchange(path.vlan_type, link->vlan_type);
    }
    ifindex = link->parent;
  }
  return 0;
}

}  // namespace

std::set<unsigned> LinkLayer::set_ports(std::vector<dataplane::PortStatus> statuses) {
  const auto shape = [](const dataplane::PortStatus& port) {
    return std::pair(port.ifindex, port.mtu);
  };
  const LinkLayer before{links, routes, std::exchange(ports, std::move(statuses))};
  std::set<unsigned> moved;
  if (std::ranges::equal(before.ports, ports, {}, shape, shape)) return moved;
  for (const auto& [ifindex, link] : links.links()) {
    if (before.path_on(ifindex) != path_on(ifindex)) moved.insert(ifindex);
  }
  return moved;
}

bool LinkLayer::uses_linux() const {
  return virtual_port || std::ranges::any_of(ports, [](auto& port) { return port.ifindex != 0; });
}

std::optional<dataplane::Path> LinkLayer::path_on(unsigned ifindex) const {
  if (!links.is_active(ifindex)) return std::nullopt;
  const Link& link = *links.link(ifindex);
  dataplane::Path path{.source = link.mac};
  const unsigned lowest = descend(*this, ifindex, path);
  const auto port = std::ranges::find(ports, lowest, &dataplane::PortStatus::ifindex);
  if (lowest == 0 || port == ports.end()) return std::nullopt;
  path.port = static_cast<dataplane::PortId>(port - ports.begin());
  path.mtu = static_cast<std::uint16_t>(std::min<unsigned>(link.mtu, port->mtu));
  return path;
}

void LinkLayer::add_upper_addresses(std::span<dataplane::PortSettings> settings) const {
  std::multimap<unsigned, dataplane::PortSettings*> by_lowest;
  for (std::size_t port = 0; port < settings.size(); ++port) {
    const Link* const link = links.link(ports[port].ifindex);
    if (link == nullptr || !settings[port].mac) continue;
    by_lowest.emplace(ports[port].ifindex, &settings[port]);
    const Link* const master = links.link(link->master);
    if (master != nullptr && master->kind == Link::Kind::master) {
      by_lowest.emplace(link->master, &settings[port]);
    }
  }
  for (const auto& [ifindex, link] : links.links()) {
    dataplane::Path path;
    const auto [first, last] = by_lowest.equal_range(descend(*this, ifindex, path));
    for (auto at = first; at != last; ++at) {
      dataplane::PortSettings& port = *at->second;
      if (link.mac == port.mac) continue;
      port.promiscuous = true;
      if (!links.is_active(ifindex)) continue;
      port.upper_addresses.push_back({link.mac, path.vlan, path.inner_vlan});
    }
  }
}

bool LinkLayer::is_dead(const Gateway& gateway) const {
  if (dead_gateways.empty() || !gateway.address) return false;
  const Link* link = links.link(gateway.ifindex);
  return dead_gateways.contains({*gateway.address, ""}) ||
         (link != nullptr && dead_gateways.contains({*gateway.address, link->name}));
}

bool LinkLayer::is_down(const Target& target) const {
  const auto all_down = [this](const std::vector<Gateway>& gateways) {
    return !gateways.empty() && std::ranges::all_of(gateways, [this](const Gateway& gateway) {
      return gateway.ifindex != 0 && (!links.is_active(gateway.ifindex) || is_dead(gateway));
    });
  };
  return target.object == 0 ? all_down(target.gateways) : all_down(routes.gateways(target));
}

void LinkLayer::add_ways(const NextHopKey& key, Feasible& feasible) const {
  const auto add = [](auto& sorted, auto value) {
    const auto at = std::ranges::lower_bound(sorted, value);
    if (at == sorted.end() || *at != value) sorted.insert(at, value);
  };
  for (const FixedPath& each : key.fixed) {
    add(feasible.circuits, dataplane::circuit_key(each.port, each.vlan));
  }
  for (const Gateway& each : routes.gateways(key.target)) {
    if (each.ifindex != 0) add(feasible.links, each.ifindex);
  }
  for (const auto each : key.others.circuits) add(feasible.circuits, each);
  for (const auto each : key.others.links) add(feasible.links, each);
}

std::vector<Adjacency> LinkLayer::resolve(const NextHopKey& key) const {
  std::vector<Adjacency> alive;
  for (const FixedPath& fixed : key.fixed) {
    if (fixed.bfd && dead_gateways.contains(*fixed.bfd)) continue;
    dataplane::Path path{.port = fixed.port};
    if (fixed.port != virtual_port) {
      const dataplane::PortStatus& port = ports[fixed.port];
      if (!port.up) continue;
      path =
          path_on(port.ifindex)
              .value_or(dataplane::Path{.port = fixed.port, .mtu = port.mtu, .source = port.mac});
    }
    path.vlan = fixed.vlan;
    path.destination = fixed.neighbour;
    alive.push_back({path});
  }

  std::vector<Adjacency> failed;
  for (const Gateway& gateway : routes.gateways(key.target)) {
    auto path = path_on(gateway.ifindex);
    if (!path || gateway.encapsulated || (key.ipv6 && !gateway.address)) continue;
    if (is_dead(gateway)) continue;
    unsigned mtu = std::max(key.target.mtu, gateway.mtu);
    if (mtu == 0 && key.ipv6) mtu = links.link(gateway.ifindex)->ipv6_mtu;
    if (mtu != 0) path->mtu = std::min<unsigned>(path->mtu, mtu);
    const Neighbour* neighbour =
        gateway.address ? links.neighbour({*gateway.address, gateway.ifindex}) : nullptr;
    if (neighbour != nullptr) path->destination = neighbour->mac;
    (neighbour != nullptr && neighbour->failed() ? failed : alive).push_back({*path, gateway});
  }
  if (alive.empty()) alive = std::move(failed);
  if (alive.empty()) return {};
  std::erase_if(alive, [in_use = alive.front().gateway.standby](const Adjacency& each) {
    return each.gateway.standby != in_use;
  });
  return by_weight(alive);
}

}  // namespace fourmap::control::host
