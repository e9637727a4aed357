// Stores once each value that many share, counts its users, and names it by a small number.
#pragma once

#include <absl/container/flat_hash_set.h>

#include <algorithm>
#include <cstdint>
#include <deque>
#include <optional>
#include <variant>
#include <vector>

namespace fourmap::net {

/// Numbers start at 1, so that 0 can mean none, and the lowest free one is used first. Each value
/// has a `Data` beside it, which plays no part in its identity and ends with it.
template <class T, class Data = std::monostate>
class Interner {
 public:
  using Id = std::uint32_t;

  /// Counts one more user. References to the value stay good until the last `release`.
  Id acquire(const T& value) { return add(value); }
  Id acquire(T&& value) { return add(std::move(value)); }
  void retain(Id id) { ++slots_[id].users; }

  void release(Id id) {
    if (--slots_[id].users > 0) return;
    index_.erase(Key{id, slots_[id].hash});
    slots_[id] = {};
    free_.push_back(id);
    std::ranges::push_heap(free_, std::greater{});
  }

  /// 0 if nobody holds the value.
  [[nodiscard]] Id find(const T& value) const {
    if (holds(latest_) && (*this)[latest_] == value) return latest_;
    const auto found = index_.find(Probe{*this, value, hash_of(value)});
    return found == index_.end() ? 0 : found->id;
  }

  const T& operator[](Id id) const { return *slots_[id].value; }
  Data& data(Id id) { return slots_[id].data; }
  [[nodiscard]] const Data& data(Id id) const { return slots_[id].data; }
  [[nodiscard]] std::uint32_t users(Id id) const { return slots_[id].users; }
  [[nodiscard]] bool holds(Id id) const { return id < slots_.size() && slots_[id].users > 0; }
  [[nodiscard]] std::size_t size() const { return index_.size(); }
  /// One past the highest number so far.
  [[nodiscard]] Id end() const { return static_cast<Id>(slots_.size()); }

 private:
  struct Slot {
    std::optional<T> value;
    std::uint32_t users = 0;
    std::uint32_t hash = 0;
    [[no_unique_address]] Data data{};
  };

  // The index holds numbers, not values, and is searched with a probe that knows the slots.
  struct Key {
    Id id;
    std::uint32_t hash;
  };
  struct Probe {
    const Interner& interner;
    const T& value;
    std::uint32_t hash;
  };
  struct ByValue {
    using is_transparent = void;
    std::size_t operator()(const auto& key) const { return key.hash; }
    bool operator()(const Key& one, const Key& other) const { return one.id == other.id; }
    bool operator()(const Key& key, const Probe& probe) const {
      return key.hash == probe.hash && probe.interner[key.id] == probe.value;
    }
  };

  static std::uint32_t hash_of(const T& value) {
    return static_cast<std::uint32_t>(absl::Hash<T>{}(value));
  }

  template <class Value>
  Id add(Value&& value) {
    if (!holds(latest_) || !((*this)[latest_] == value)) {
      const std::uint32_t hash = hash_of(value);
      const auto found = index_.find(Probe{*this, value, hash});
      latest_ = found != index_.end() ? found->id : store(std::forward<Value>(value), hash);
    }
    retain(latest_);
    return latest_;
  }

  Id store(T value, std::uint32_t hash) {
    Id id = end();
    if (free_.empty()) {
      slots_.emplace_back();
    } else {
      std::ranges::pop_heap(free_, std::greater{});
      id = free_.back();
      free_.pop_back();
    }
    slots_[id].value.emplace(std::move(value));
    slots_[id].hash = hash;
    index_.insert(Key{id, hash});
    return id;
  }

  std::deque<Slot> slots_ = std::deque<Slot>(1);
  absl::flat_hash_set<Key, ByValue, ByValue> index_;
  std::vector<Id> free_;  ///< A heap.
  Id latest_ = 0;         ///< Values come in runs, and a comparison is cheaper than a hash.
};

}  // namespace fourmap::net
