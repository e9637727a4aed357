#include "control/host/next_hops.hpp"

#include <algorithm>
#include <numeric>

#include "io/log.hpp"

namespace fourmap::control::host {
namespace {

using dataplane::NextHopId;

/// Weights are rounded so that a next hop has about this many paths at most.
constexpr unsigned most_shares = 32;

std::vector<ResolvedPath> by_weight(const std::vector<ResolvedPath>& paths) {
  unsigned unit = 0;
  unsigned total = 0;
  for (const auto& one : paths) {
    unit = std::gcd(unit, one.gateway.weight);
    total += one.gateway.weight;
  }
  unit = std::max({unit, total / most_shares, 1U});
  std::vector<ResolvedPath> shares;
  for (const auto& one : paths) {
    shares.insert(shares.end(), std::max(1U, one.gateway.weight / unit), one);
  }
  return shares;
}

}  // namespace

std::optional<dataplane::Path> Surroundings::path_on(unsigned ifindex) const {
  const Link* link = kernel.link(ifindex);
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

const Neighbour* Surroundings::neighbour(const NeighbourKey& key) const {
  const auto found = kernel.neighbours().find(key);
  return found == kernel.neighbours().end() ? nullptr : &found->second;
}

std::vector<ResolvedPath> resolve(const Way& way, const Surroundings& around) {
  std::vector<ResolvedPath> alive;
  for (const FixedPath& fixed : way.fixed) {
    dataplane::Path path{.port = fixed.port};
    if (fixed.port != around.virtual_port) {
      const dataplane::PortStatus& port = around.ports[fixed.port];
      if (!port.up) continue;
      path =
          around.path_on(port.ifindex)
              .value_or(dataplane::Path{.port = fixed.port, .mtu = port.mtu, .source = port.mac});
    }
    path.vlan = fixed.vlan;
    path.destination = fixed.neighbour;
    alive.push_back({path});
  }

  std::vector<ResolvedPath> failed;
  for (const Gateway& gateway : around.kernel.gateways(way.target)) {
    auto path = around.path_on(gateway.ifindex);
    if (!path || (way.ipv6 && !gateway.address)) continue;
    if (way.target.mtu != 0) path->mtu = std::min<unsigned>(path->mtu, way.target.mtu);
    const Neighbour* neighbour =
        gateway.address ? around.neighbour({*gateway.address, gateway.ifindex}) : nullptr;
    if (neighbour != nullptr) path->destination = neighbour->mac;
    (neighbour != nullptr && neighbour->failed() ? failed : alive).push_back({*path, gateway});
  }
  return by_weight(alive.empty() ? failed : alive);
}

NextHopId NextHops::acquire(const Way& way, const Surroundings& around, dataplane::Batch& batch) {
  auto place = ids_.find(way);
  if (place == ids_.end()) {
    if (free_.empty()) {
      if (entries_.size() == dataplane::no_next_hop) {
        log::error("there are too many next hops; some routes lead nowhere");
        return dataplane::no_next_hop;
      }
      free_.push_back(static_cast<NextHopId>(entries_.size()));
      entries_.emplace_back();
    }
    place = ids_.emplace(way, free_.back()).first;
    free_.pop_back();
    entries_[place->second].place = place;
    set_paths(place->second, resolve(way, around), batch);
  }
  ++entries_[place->second].references;
  return place->second;
}

void NextHops::release(NextHopId id, dataplane::Batch& batch) {
  if (id == dataplane::no_next_hop || --entries_[id].references > 0) return;
  ids_.erase(entries_[id].place);
  set_paths(id, {}, batch);
  free_.push_back(id);
}

void NextHops::refresh(const Surroundings& around, dataplane::Batch& batch) {
  for (const auto& [way, id] : ids_) set_paths(id, resolve(way, around), batch);
}

void NextHops::set_paths(NextHopId id, std::vector<ResolvedPath> paths, dataplane::Batch& batch) {
  if (paths == entries_[id].paths) return;
  std::vector<dataplane::Path> bare;
  bare.reserve(paths.size());
  for (const auto& one : paths) bare.push_back(one.path);
  batch.set_next_hop(id, std::move(bare));
  entries_[id].paths = std::move(paths);
}

std::optional<NeighbourKey> NextHops::neighbour_of(const dataplane::Unresolved& waiting) const {
  // The next hop may have changed since the worker looked.
  if (waiting.next_hop >= entries_.size()) return std::nullopt;
  const auto& paths = entries_[waiting.next_hop].paths;
  if (waiting.path >= paths.size() || paths[waiting.path].path.destination) return std::nullopt;
  const Gateway& gateway = paths[waiting.path].gateway;
  return NeighbourKey{gateway.address.value_or(waiting.destination), gateway.ifindex};
}

std::set<NeighbourKey> NextHops::doubtful(const Surroundings& around) const {
  std::set<NeighbourKey> keys;
  for (const auto& [way, id] : ids_) {
    for (const Gateway& gateway : around.kernel.gateways(way.target)) {
      if (!gateway.address || !around.path_on(gateway.ifindex)) continue;
      const NeighbourKey key{*gateway.address, gateway.ifindex};
      const Neighbour* neighbour = around.neighbour(key);
      if (neighbour == nullptr || !neighbour->mac || neighbour->stale()) keys.insert(key);
    }
  }
  return keys;
}

}  // namespace fourmap::control::host
