// Results that are kept from one input to the next, since most inputs leave most objects alone.
#pragma once

#include <map>

#include "tests/fuzz/target.hpp"

namespace fourmap::fuzz {

template <class Value>
class Memo {
 public:
  /// `key` must hold all that `compute` depends on.
  Value get(const Bytes& key, auto compute) {
    if (const auto known = values_.find(key); known != values_.end()) return known->second;
    if (values_.size() == capacity) values_.clear();
    return values_.emplace(key, compute()).first->second;
  }

 private:
  static constexpr std::size_t capacity = 1000;

  std::map<Bytes, Value> values_;
};

}  // namespace fourmap::fuzz
