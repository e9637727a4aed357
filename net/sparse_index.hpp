// Where in a prefix map the entries of one peer, next hop or mapping prefix are, so that a change
// of that one thing need not walk the whole map.
#pragma once

#include <absl/container/btree_set.h>

#include <optional>

#include "net/prefix.hpp"

namespace fourmap::net {

/// It names the prefixes themselves while they are few, and then only their /16s, so it stays
/// small. Nothing is ever removed: a walk meets all that was added, and must pass over the rest.
template <class Prefix>
class SparseIndex {
 public:
  using Cursor = std::optional<Prefix>;

  void add(const Prefix& prefix) {
    if (!keys_.empty() && latest_ == key_of(prefix)) return;
    keys_.insert(latest_ = key_of(prefix));
    if (coarse_ || keys_.size() <= most_exact) return;
    coarse_ = true;
    for (const Prefix& each : std::exchange(keys_, {})) keys_.insert(latest_ = key_of(each));
  }

  /// The next prefix of `map` that may have been added.
  template <class Map>
  [[nodiscard]] Cursor next(const Map& map, Cursor after) const {
    while ((after = map.next(after))) {
      const auto key = keys_.lower_bound(key_of(*after));
      if (key == keys_.end()) break;
      if (*key == key_of(*after)) return after;
      after = *key;
      if (map.contains(*after)) return after;
    }
    return std::nullopt;
  }

 private:
  static constexpr std::size_t most_exact = 256;
  static constexpr unsigned coarse_length = 16;

  [[nodiscard]] Prefix key_of(const Prefix& prefix) const {
    const bool cut = coarse_ && prefix.length() > coarse_length;
    return cut ? Prefix::containing(prefix.address(), coarse_length) : prefix;
  }

  absl::btree_set<Prefix> keys_;
  Prefix latest_;  ///< One of the keys. Prefixes come in runs.
  bool coarse_ = false;
};

using Ipv4Index = SparseIndex<Ipv4Prefix>;

}  // namespace fourmap::net
