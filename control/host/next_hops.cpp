#include "control/host/next_hops.hpp"

#include "io/log.hpp"

namespace fourmap::control::host {
namespace {

using dataplane::NextHopId;

constexpr unsigned next_hops_in_a_step = 512;

}  // namespace

NextHopId NextHops::acquire(const NextHopKey& key, dataplane::Batch& batch) {
  const std::uint32_t id = entries_.acquire(key);
  if (id >= dataplane::no_next_hop) {
    entries_.release(id);
    log::error("there are too many next hops; some routes lead nowhere");
    return dataplane::no_next_hop;
  }
  if (entries_.users(id) == 1) {
    if (key.target.object != 0) with_objects_.insert(id);
    update(id, state_of(key), batch);
  }
  return id;
}

void NextHops::release(NextHopId id, dataplane::Batch& batch) {
  if (id == dataplane::no_next_hop) return;
  if (entries_.users(id) == 1) {
    update(id, {}, batch);
    with_objects_.erase(id);
    marked_.erase(id);
  }
  entries_.release(id);
}

NextHops::State NextHops::state_of(const NextHopKey& key) const {
  State state{layer_.routes.gateways(key.target), layer_.resolve(key)};
  if (!key.fixed.empty()) state.gateways.emplace_back();
  if (key.ipv6) return state;
  for (const unsigned link : key.others.links) state.gateways.push_back({link});
  Feasible ways;
  layer_.add_ways(key, ways);
  state.feasible = std::move(ways.circuits);
  for (const unsigned link : ways.links) {
    if (const auto path = layer_.path_on(link)) state.feasible.push_back(path->circuit());
  }
  for (const Adjacency& each : state.paths) std::erase(state.feasible, each.path.circuit());
  return state;
}

void NextHops::update(NextHopId id, State state, dataplane::Batch& batch) {
  State& known = entries_.data(id);
  for (const Gateway& each : known.gateways) uses_.erase({each.ifindex, each.address, id});
  for (const Gateway& each : state.gateways) uses_.emplace(each.ifindex, each.address, id);
  if (state.paths != known.paths || state.feasible != known.feasible) {
    std::vector<dataplane::Path> paths;
    paths.reserve(state.paths.size());
    for (const Adjacency& each : state.paths) paths.push_back(each.path);
    batch.set_next_hop(id, std::move(paths));
    if (state.feasible != known.feasible) batch.set_feasible(id, state.feasible);
  }
  known = std::move(state);
}

void NextHops::mark_link(unsigned ifindex) {
  for (auto at = uses_.lower_bound({ifindex, std::nullopt, 0});
       at != uses_.end() && std::get<0>(*at) == ifindex; ++at) {
    marked_.insert(std::get<2>(*at));
  }
}

void NextHops::mark_neighbour(const NeighbourKey& neighbour) {
  const auto& [address, ifindex] = neighbour;
  const auto end = uses_.lower_bound({ifindex, address, dataplane::no_next_hop});
  for (auto at = uses_.lower_bound({ifindex, address, 0}); at != end; ++at) {
    marked_.insert(std::get<2>(*at));
  }
}

void NextHops::mark_gateways(const std::set<net::IpAddress>& addresses) {
  for (const auto& [ifindex, address, id] : uses_) {
    if (address && addresses.contains(*address)) marked_.insert(id);
  }
}

void NextHops::mark_objects() { marked_.insert(with_objects_.begin(), with_objects_.end()); }

bool NextHops::refresh(dataplane::Batch& batch) {
  if (marked_.empty()) return false;
  for (unsigned left = next_hops_in_a_step; left > 0 && !marked_.empty(); --left) {
    const NextHopId id = marked_.extract(marked_.begin()).value();
    update(id, state_of(entries_[id]), batch);
  }
  return true;
}

std::optional<NeighbourKey> NextHops::neighbour_of(const dataplane::Unresolved& waiting) const {
  // The next hop may have changed since the worker looked.
  if (!entries_.holds(waiting.next_hop)) return std::nullopt;
  const auto& paths = entries_.data(waiting.next_hop).paths;
  if (waiting.path >= paths.size() || paths[waiting.path].path.destination) return std::nullopt;
  const Gateway& gateway = paths[waiting.path].gateway;
  return NeighbourKey{gateway.address.value_or(waiting.destination), gateway.ifindex};
}

std::uint32_t NextHops::find_doubtful(std::uint32_t first, std::set<NeighbourKey>& doubtful) const {
  const std::uint32_t end = std::min(first + next_hops_in_a_step, entries_.end());
  for (std::uint32_t id = first; id < end; ++id) {
    for (const Gateway& gateway : entries_.data(id).gateways) {
      if (!gateway.address || gateway.encapsulated || !layer_.path_on(gateway.ifindex)) continue;
      const NeighbourKey key{*gateway.address, gateway.ifindex};
      const Neighbour* neighbour = layer_.links.neighbour(key);
      if (neighbour == nullptr || !neighbour->mac || neighbour->stale()) doubtful.insert(key);
    }
  }
  return end == entries_.end() ? 0 : end;
}

}  // namespace fourmap::control::host
