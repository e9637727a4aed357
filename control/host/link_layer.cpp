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

}  // namespace

bool LinkLayer::uses_linux() const {
  return virtual_port || std::ranges::any_of(ports, [](auto& port) { return port.ifindex != 0; });
}

std::optional<dataplane::Path> LinkLayer::path_on(unsigned ifindex) const {
  const Link* link = links.link(ifindex);
  if (link == nullptr || !link->up) return std::nullopt;
  const auto port = std::ranges::find(ports, link->parent != 0 ? link->parent : ifindex,
                                      &dataplane::PortStatus::ifindex);
  if (port == ports.end()) return std::nullopt;
  return dataplane::Path{
      .port = static_cast<dataplane::PortId>(port - ports.begin()),
      .vlan = link->vlan,
      .mtu = static_cast<std::uint16_t>(std::min<unsigned>(link->mtu, port->mtu)),
      .source = link->mac};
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
      const Link* link = links.link(gateway.ifindex);
      return gateway.ifindex != 0 && (link == nullptr || !link->up || is_dead(gateway));
    });
  };
  return target.object == 0 ? all_down(target.gateways) : all_down(routes.gateways(target));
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
    if (key.target.mtu != 0) path->mtu = std::min<unsigned>(path->mtu, key.target.mtu);
    const Neighbour* neighbour =
        gateway.address ? links.neighbour({*gateway.address, gateway.ifindex}) : nullptr;
    if (neighbour != nullptr) path->destination = neighbour->mac;
    (neighbour != nullptr && neighbour->failed() ? failed : alive).push_back({*path, gateway});
  }
  return by_weight(alive.empty() ? failed : alive);
}

}  // namespace fourmap::control::host
