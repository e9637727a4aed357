// The time in nanoseconds, read at most once for a burst, and only if something asks.
#pragma once

#include <chrono>
#include <cstdint>

namespace fourmap::dataplane {

class BurstClock {
 public:
  /// With a `source`, that is the time. Without, the steady clock's is.
  explicit BurstClock(const std::uint64_t* source = nullptr) : source_(source) {}

  void next_burst() { stale_ = true; }
  std::uint64_t now() {
    if (source_ != nullptr) return *source_;
    if (stale_) {
      now_ = std::chrono::nanoseconds(std::chrono::steady_clock::now().time_since_epoch()).count();
      stale_ = false;
    }
    return now_;
  }

 private:
  const std::uint64_t* source_;
  std::uint64_t now_ = 0;
  bool stale_ = true;
};

}  // namespace fourmap::dataplane
