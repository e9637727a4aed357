#include "control/bgp/path_store.hpp"

#include <absl/hash/hash.h>

namespace fourmap::control::bgp {

PathId PathStore::add(Path path) {
  if (free_.empty()) {
    free_.push_back(static_cast<PathId>(slots_.size()));
    slots_.emplace_back();
  }
  const PathId spare = free_.back();
  free_.pop_back();
  const auto hash = std::visit(
      [&](const auto& next_hop) {
        return absl::HashOf(path.attributes, next_hop, path.mapping_prefix, path.session);
      },
      path.next_hop);
  slots_[spare] = {std::move(path), 0, static_cast<std::uint32_t>(hash)};

  const auto [found, added] = index_.insert(spare);
  if (!added) free_slot(spare);
  retain(*found);
  return *found;
}

void PathStore::release(PathId id) {
  if (--slots_[id].references != 0) return;
  index_.erase(id);
  free_slot(id);
}

void PathStore::free_slot(PathId id) {
  slots_[id] = {};
  free_.push_back(id);
}

}  // namespace fourmap::control::bgp
