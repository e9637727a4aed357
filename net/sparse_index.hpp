// Where in a prefix map the entries of one peer, next hop or mapping prefix are, so that a change
// of that one thing need not walk the whole map.
#pragma once

#include <algorithm>
#include <optional>
#include <vector>

#include "net/prefix.hpp"

namespace fourmap::net {

/// It names the prefixes themselves while they are few, and then only their /16s, so it stays
/// small. Nothing is ever removed: a walk meets all that was added, and must pass over the rest.
template <class Prefix>
class SparseIndex {
 public:
  using Cursor = std::optional<Prefix>;

  void add(const Prefix& prefix) {
    if (!keys_.empty() && keys_.back() == key_of(prefix)) return;  // Prefixes come in runs.
    if (keys_.size() == keys_.capacity()) make_room();
    keys_.push_back(key_of(prefix));
  }

  /// The next prefix of `map` that may have been added.
  template <class Map>
  [[nodiscard]] Cursor next(const Map& map, Cursor after) const {
    if (sorted_ != keys_.size()) sort();
    while ((after = map.next(after))) {
      const auto key = std::ranges::lower_bound(keys_, key_of(*after));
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

  void make_room() {
    sort();
    if (!coarse_ && keys_.size() > most_exact) {
      coarse_ = true;
      for (Prefix& each : keys_) each = key_of(each);
      sorted_ = 0;
      sort();
    }
    keys_.reserve(keys_.size() + keys_.size() / 4 + 4);
  }
  void sort() const {
    const auto added = keys_.begin() + static_cast<std::ptrdiff_t>(sorted_);
    std::sort(added, keys_.end());
    std::inplace_merge(keys_.begin(), added, keys_.end());
    keys_.erase(std::ranges::unique(keys_).begin(), keys_.end());
    sorted_ = keys_.size();
  }

  // Each route adds a key and walks are rare, so new keys are only appended.
  mutable std::vector<Prefix> keys_;
  mutable std::size_t sorted_ = 0;
  bool coarse_ = false;
};

using Ipv4Index = SparseIndex<Ipv4Prefix>;

}  // namespace fourmap::net
