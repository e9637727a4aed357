// The prefixes of a table that have yet to be encoded: all at first, and then those that change.
#pragma once

#include "net/prefix_map.hpp"

namespace fourmap::control::saved {

template <class Prefix>
class Follower {
 public:
  using Cursor = std::optional<Prefix>;

  void mark(const Prefix& prefix) {
    if (!walking_ || prefix <= walked_to_) changed_.insert(prefix);
  }
  [[nodiscard]] bool walking() const { return walking_; }
  [[nodiscard]] bool pending() const { return walking_ || !changed_.empty(); }

  /// Visits changed prefixes and those of the walk, each until what `visit` returns adds up to
  /// `budget`. `next` gives the table's next prefix.
  void step(std::size_t budget, auto next, auto visit) {
    for (std::size_t cost = 0; cost < budget && !changed_.empty();) {
      // In a circle, so that a busy prefix starves no other.
      last_changed_ = changed_.next(last_changed_);
      if (!last_changed_) continue;
      changed_.erase(*last_changed_);
      cost += visit(*last_changed_);
    }
    for (std::size_t cost = 0; cost < budget && walking_;) {
      walked_to_ = next(walked_to_);
      walking_ = walked_to_.has_value();
      if (walking_) cost += visit(*walked_to_);
    }
  }

 private:
  bool walking_ = true;
  Cursor walked_to_;
  net::PrefixMap<Prefix, std::monostate> changed_;
  Cursor last_changed_;
};

}  // namespace fourmap::control::saved
