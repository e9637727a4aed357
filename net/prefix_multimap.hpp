// A prefix map with several values for a prefix, which costs no more than one where there is one.
#pragma once

#include <absl/container/inlined_vector.h>

#include "net/prefix_map.hpp"

namespace fourmap::net {

/// The values of a prefix are in no particular order.
template <class Value>
class Ipv4Multimap {
 public:
  using Cursor = std::optional<Ipv4Prefix>;

  void add(const Ipv4Prefix& prefix, const Value& value) {
    ++size_;
    const auto [first, added] = first_.try_emplace(prefix);
    added ? void(*first = value) : others_[prefix].push_back(value);
  }

  /// Null if `wanted` accepts none. The result is good until the next `add` or `erase_if`.
  template <class Wanted>
  [[nodiscard]] const Value* find_if(const Ipv4Prefix& prefix, Wanted wanted) const {
    const Value* const first = first_.find(prefix);
    if (first == nullptr || wanted(*first)) return first;
    if (const auto* others = others_.find(prefix)) {
      for (const Value& each : *others) {
        if (wanted(each)) return &each;
      }
    }
    return nullptr;
  }
  template <class Wanted>
  Value* find_if(const Ipv4Prefix& prefix, Wanted wanted) {
    return const_cast<Value*>(std::as_const(*this).find_if(prefix, wanted));
  }

  template <class Visit>
  void for_each_of(const Ipv4Prefix& prefix, Visit visit) const {
    std::ignore = find_if(prefix, [&](const Value& each) {
      visit(each);
      return false;
    });
  }

  /// Asks `unwanted` once about each value of `prefix`, and returns how many it erased.
  template <class Unwanted>
  std::size_t erase_if(const Ipv4Prefix& prefix, Unwanted unwanted) {
    Value* const first = first_.find(prefix);
    if (first == nullptr) return 0;
    const std::size_t before = size_;
    auto* const others = others_.find(prefix);
    if (others != nullptr) {
      auto* const end = std::remove_if(others->begin(), others->end(), std::ref(unwanted));
      size_ -= others->end() - end;
      others->erase(end, others->end());
    }
    if (unwanted(std::as_const(*first))) {
      --size_;
      if (others == nullptr || others->empty()) {
        first_.erase(prefix);
      } else {
        *first = others->back();
        others->pop_back();
      }
    }
    if (others != nullptr && others->empty()) others_.erase(prefix);
    return before - size_;
  }

  /// Calls `visit(prefix, value)` for the prefixes that cover `prefix`, the longest first.
  template <class Visit>
  void for_each_covering(const Ipv4Prefix& prefix, Visit visit) const {
    first_.for_each_covering(prefix, [&](const Ipv4Prefix& covering, const Value& first) {
      visit(covering, first);
      if (const auto* others = others_.find(covering)) {
        for (const Value& each : *others) visit(covering, each);
      }
    });
  }

  [[nodiscard]] bool contains(const Ipv4Prefix& prefix) const { return first_.contains(prefix); }
  [[nodiscard]] Cursor next(const Cursor& after = {}) const { return first_.next(after); }
  /// The number of values.
  [[nodiscard]] std::size_t size() const { return size_; }
  [[nodiscard]] bool empty() const { return size_ == 0; }

 private:
  Ipv4Map<Value> first_;
  Ipv4Map<absl::InlinedVector<Value, 1>> others_;
  std::size_t size_ = 0;
};

}  // namespace fourmap::net
