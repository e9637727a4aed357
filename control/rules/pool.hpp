// Stores once each value that many share, and names it by a small number.
#pragma once

#include <absl/container/flat_hash_map.h>

#include <cstdint>
#include <deque>
#include <optional>
#include <vector>

namespace fourmap::control {

template <class T>
class Pool {
 public:
  using Id = std::uint32_t;

  /// Each call needs a `release`. Until then, references to the value stay good.
  Id acquire(const T& value) {
    if (latest_ < slots_.size() && slots_[latest_].users > 0 && slots_[latest_].value == value) {
      ++slots_[latest_].users;
      return latest_;
    }
    const auto [found, added] = ids_.try_emplace(value, slots_.size());
    if (added && free_.empty()) {
      slots_.push_back({value, 0});
    } else if (added) {
      found->second = free_.back();
      free_.pop_back();
      slots_[found->second].value = value;
    }
    ++slots_[found->second].users;
    return latest_ = found->second;
  }

  void release(Id id) {
    if (--slots_[id].users > 0) return;
    ids_.erase(slots_[id].value);
    free_.push_back(id);
  }

  [[nodiscard]] std::optional<Id> find(const T& value) const {
    const auto found = ids_.find(value);
    return found == ids_.end() ? std::nullopt : std::optional(found->second);
  }
  const T& operator[](Id id) const { return slots_[id].value; }
  [[nodiscard]] std::size_t size() const { return ids_.size(); }

 private:
  struct Slot {
    T value;
    std::uint32_t users;
  };

  absl::flat_hash_map<T, Id> ids_;
  std::deque<Slot> slots_;
  std::vector<Id> free_;
  Id latest_ = 0;  ///< Values come in runs, and a comparison is cheaper than a hash.
};

}  // namespace fourmap::control
