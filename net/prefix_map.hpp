// An ordered map from prefixes, with walks of those that cover a prefix and of those inside it.
//
// IPv4 prefixes up to /24, which are nearly all of any real table, are in a trie. The others are in
// a B-tree, where a scattered million cost no more memory than a dense one.
#pragma once

#include <absl/container/btree_map.h>

#include <utility>
#include <variant>

#include "net/prefix_trie.hpp"

namespace fourmap::net {

/// Adding or erasing a prefix moves the values of others. So a long walk keeps the last prefix and
/// not a pointer, and asks for the `next`: that cursor survives any change.
template <class Prefix, class Value>
class PrefixMap {
 public:
  /// Empty before the first prefix, and after the last.
  using Cursor = std::optional<Prefix>;

  PrefixMap() = default;
  PrefixMap(const PrefixMap&) = default;
  PrefixMap(PrefixMap&& other) noexcept { swap(other); }
  PrefixMap& operator=(PrefixMap other) noexcept {
    swap(other);
    return *this;
  }
  ~PrefixMap() = default;

  [[nodiscard]] const Value* find(const Prefix& prefix) const {
    if constexpr (has_trie) {
      if (in_trie(prefix)) return trie_.find(prefix);
    }
    const auto found = tree_.find(prefix);
    return found == tree_.end() ? nullptr : &found->second;
  }
  Value* find(const Prefix& prefix) {
    return const_cast<Value*>(std::as_const(*this).find(prefix));
  }
  [[nodiscard]] bool contains(const Prefix& prefix) const { return find(prefix) != nullptr; }

  /// The value, and whether it is a new, default one.
  std::pair<Value*, bool> try_emplace(const Prefix& prefix) {
    if constexpr (has_trie) {
      if (in_trie(prefix)) {
        const auto result = trie_.try_emplace(prefix);
        in_trie_ += result.second ? 1 : 0;
        return result;
      }
    }
    const auto [at, added] = tree_.try_emplace(prefix);
    if (added) count_in_tree(prefix, 1);
    return {&at->second, added};
  }
  Value& operator[](const Prefix& prefix) { return *try_emplace(prefix).first; }
  bool insert(const Prefix& prefix) { return try_emplace(prefix).second; }

  bool erase(const Prefix& prefix) {
    if constexpr (has_trie) {
      if (in_trie(prefix)) {
        const bool erased = trie_.erase(prefix);
        in_trie_ -= erased ? 1 : 0;
        return erased;
      }
    }
    const bool erased = tree_.erase(prefix) != 0;
    if (erased) count_in_tree(prefix, -1);
    return erased;
  }

  /// The first prefix that follows `after`, which need not be in the map.
  [[nodiscard]] Cursor next(const Cursor& after = {}) const {
    Cursor found;
    if constexpr (has_trie) {
      found = trie_.next(after);
      if (found && after && !may_hold_longer(*after, *found)) return found;
    }
    if (tree_.empty()) return found;
    const auto at = after ? tree_.upper_bound(*after) : tree_.begin();
    return at == tree_.end() || (found && *found < at->first) ? found : at->first;
  }
  /// The same, if `range` covers it.
  [[nodiscard]] Cursor next_inside(const Prefix& range, const Prefix& after) const {
    const Cursor found = next(after);
    return found && range.covers(*found) ? found : std::nullopt;
  }

  /// Calls `visit(prefix, value)` for `prefix` itself and each shorter one that covers it, the
  /// longest first, until it returns true.
  template <class Visit>
  bool any_covering(const Prefix& prefix, Visit visit) const {
    constexpr unsigned shortest = has_trie ? PrefixTrie<Value>::longest + 1 : 0;
    const bool in_tree = tree_may_overlap(prefix);
    for (unsigned length = prefix.length() + 1; in_tree && length-- > shortest;) {
      if (in_tree_[length] == 0) continue;
      const auto found = tree_.find(Prefix::containing(prefix.address(), length));
      if (found != tree_.end() && visit(found->first, found->second)) return true;
    }
    if constexpr (has_trie) return trie_.any_covering(prefix, visit);
    return false;
  }
  template <class Visit>
  void for_each_covering(const Prefix& prefix, Visit visit) const {
    any_covering(prefix, [&](const Prefix& covering, const Value& value) {
      visit(covering, value);
      return false;
    });
  }

  /// In order, for the prefixes that `range` covers, itself included.
  template <class Visit>
  void for_each_inside(const Prefix& range, Visit visit) const {
    for (Cursor at = range; at; at = next_inside(range, *at)) {
      if (const Value* value = find(*at)) visit(*at, *value);
    }
  }
  template <class Visit>
  void for_each(Visit visit) const {
    for_each_inside({}, visit);
  }

  /// As `for_each_inside`, and several times faster, for a `visit` that adds and erases nothing.
  template <class Visit>
  void scan_inside(const Prefix& range, Visit visit) const {
    auto at = tree_may_overlap(range) ? tree_.lower_bound(range) : tree_.end();
    const auto next_in_tree = [&]() -> const Prefix* {
      return at != tree_.end() && range.covers(at->first) ? &at->first : nullptr;
    };
    const Prefix* waiting = next_in_tree();
    const auto visit_waiting = [&] {
      visit(at->first, at->second);
      ++at;
      waiting = next_in_tree();
    };
    if constexpr (has_trie) {
      const auto visit_in_turn = [&](const Prefix& prefix, const Value& value) {
        while (waiting != nullptr && *waiting < prefix) visit_waiting();
        visit(prefix, value);
      };
      if (in_trie(range)) trie_.scan_inside(range, visit_in_turn);
    }
    while (waiting != nullptr) visit_waiting();
  }

  /// Without what the values own, and the B-tree's spare room. It visits every node of the trie.
  [[nodiscard]] std::size_t memory_bytes() const {
    std::size_t bytes = tree_.size() * sizeof(std::pair<Prefix, Value>);
    if constexpr (has_trie) bytes += trie_.memory_bytes() + with_longer_.memory_bytes();
    return bytes;
  }

  [[nodiscard]] std::size_t size() const { return in_trie_ + tree_.size(); }
  [[nodiscard]] bool empty() const { return size() == 0; }

 private:
  static constexpr bool has_trie = std::same_as<Prefix, Ipv4Prefix>;
  static bool in_trie(const Prefix& prefix) {
    return prefix.length() <= PrefixTrie<Value>::longest;
  }

  void count_in_tree(const Prefix& prefix, int change) {
    in_tree_[prefix.length()] += change;
    if constexpr (has_trie) {
      const auto slash16 = Prefix::containing(prefix.address(), 16);
      const auto left = *with_longer_.try_emplace(slash16).first += change;
      if (left == 0) with_longer_.erase(slash16);
    }
  }
  [[nodiscard]] bool tree_may_overlap(const Prefix& prefix) const {
    if constexpr (has_trie) {
      if (prefix.length() >= 16) {
        return with_longer_.find(Prefix::containing(prefix.address(), 16)) != nullptr;
      }
    }
    return !tree_.empty();
  }
  /// A walk would otherwise search the B-tree at each step, for the sake of a few prefixes.
  [[nodiscard]] bool may_hold_longer(const Prefix& from, const Prefix& to) const {
    const auto slash16 = Prefix::containing(from.address(), 16);
    return !tree_.empty() && (!slash16.covers(to) || with_longer_.find(slash16) != nullptr);
  }

  void swap(PrefixMap& other) noexcept {
    std::swap(trie_, other.trie_);
    std::swap(in_trie_, other.in_trie_);
    tree_.swap(other.tree_);
    in_tree_.swap(other.in_tree_);
    std::swap(with_longer_, other.with_longer_);
  }

  std::conditional_t<has_trie, PrefixTrie<Value>, std::monostate> trie_;
  std::size_t in_trie_ = 0;
  absl::btree_map<Prefix, Value> tree_;
  /// How many prefixes the B-tree has of each length, and in each /16.
  std::array<int, (has_trie ? Ipv4Address::bits : Ipv6Address::bits) + 1> in_tree_{};
  std::conditional_t<has_trie, PrefixTrie<int>, std::monostate> with_longer_;
};

/// For a walk of two maps at once: the cursor that comes first.
template <class Prefix>
std::optional<Prefix> earlier(const std::optional<Prefix>& one,
                              const std::optional<Prefix>& other) {
  return !other || (one && *one < *other) ? one : other;
}

template <class Value>
using Ipv4Map = PrefixMap<Ipv4Prefix, Value>;
template <class Value>
using Ipv6Map = PrefixMap<Ipv6Prefix, Value>;
using Ipv4Set = Ipv4Map<std::monostate>;
using Ipv6Set = Ipv6Map<std::monostate>;

}  // namespace fourmap::net
