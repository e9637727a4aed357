#include "dataplane/table/return_paths.hpp"

#include <algorithm>

#include "dataplane/table/block_index.hpp"

namespace fourmap::dataplane {

void ReturnPaths::apply(const Batch::Changes& changes, const Circuits* edge) {
  const bool checks = edge != nullptr && edge->checks_sources();
  customers_.resize(checks ? Lpm::split + 2 : 0);
  const auto set = [&](NextHopId id, std::size_t kind, std::vector<CircuitKey> circuits) {
    if (id >= circuits_.size()) circuits_.resize(id + 1);
    circuits_[id][kind] = std::move(circuits);
    if (checks) refresh(id, *edge);
  };
  for (const auto& [id, paths] : changes.next_hops) {
    std::vector<CircuitKey> circuits(paths.size());
    std::ranges::transform(paths, circuits.begin(), &Path::circuit);
    set(id, 0, std::move(circuits));
  }
  for (const auto& [id, circuits] : changes.feasible) set(id, 1, circuits);
  for (std::size_t id = 1; checks && changes.edge && id < circuits_.size(); ++id)
    refresh(id, *edge);
}

void ReturnPaths::refresh(NextHopId id, const Circuits& edge) {
  if (id >= BlockIndex::discard) return;
  const auto& paths = circuits_[id][0];
  customers_[id] = paths.empty() ? 0 : edge.customer(paths.front());
}

bool ReturnPaths::leads_to(NextHopId id, CustomerId customer, const Circuits& edge) const {
  const auto is_theirs = [&](CircuitKey circuit) { return edge.customer(circuit) == customer; };
  return id < circuits_.size() &&
         std::ranges::any_of(
             circuits_[id], [&](const auto& some) { return std::ranges::any_of(some, is_theirs); });
}

}  // namespace fourmap::dataplane
