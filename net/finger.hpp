// Searches an ordered container from where the last search ended.
//
// Batches of blocks are worked through in order, so the next is most often a few entries on, and
// stepping there costs a fraction of a search from the root.
#pragma once

#include <algorithm>
#include <optional>

namespace fourmap::net {

/// `Tree` is a B-tree set or map. Call `forget` after any change that `insert` did not make.
template <class Tree>
class Finger {
 public:
  using Key = typename Tree::key_type;
  using Iterator = typename Tree::iterator;

  explicit Finger(Tree& tree) : tree_(tree) {}
  Finger(const Finger&) = delete;
  /// When its owner is assigned to, a finger stays with its own tree.
  // NOLINTNEXTLINE(bugprone-unhandled-self-assignment): nothing is taken from the other.
  Finger& operator=(const Finger& /*other*/) {
    forget();
    return *this;
  }

  Iterator lower_bound(const Key& key) {
    const bool ahead = at_ && !(key < key_);
    key_ = key;
    for (int step = 0; ahead && step < steps_; ++step, ++*at_) {
      if (*at_ != tree_.end() && key_of(**at_) < key) continue;
      if (step > 0) steps_ = most_steps;
      return *at_;
    }
    // Steps that lead nowhere only miss the cache.
    if (ahead) steps_ = std::max(steps_ / 2, least_steps);
    return at_.emplace(tree_.lower_bound(key));
  }

  /// As the container's own.
  std::pair<Iterator, bool> insert(const typename Tree::value_type& value) {
    const Iterator found = lower_bound(key_of(value));
    if (found != tree_.end() && !(key_ < key_of(*found))) return {found, false};
    return {at_.emplace(tree_.insert(found, value)), true};
  }

  void forget() { at_.reset(); }

 private:
  static constexpr int least_steps = 3, most_steps = 24;

  // NOLINTNEXTLINE(bugprone-return-const-ref-from-parameter): it never gets a temporary.
  static const Key& key_of(const Key& key) { return key; }
  template <class Value>
  static const Key& key_of(const std::pair<const Key, Value>& entry) {
    return entry.first;
  }

  Tree& tree_;
  int steps_ = most_steps;
  Key key_{};
  std::optional<Iterator> at_;  ///< The lower bound of `key_`.
};

}  // namespace fourmap::net
