// A mutex that workers may hold: if one stalls with it, the other threads go on without.
#pragma once

#include <atomic>
#include <chrono>
#include <mutex>

namespace fourmap::dataplane {

class TimeoutMutex {
 public:
  using Lock = std::unique_lock<std::timed_mutex>;

  /// Far longer than a scheduler puts a thread aside.
  static constexpr std::chrono::milliseconds timeout{500};

  /// The result is false if the holder outlasts the timeout. Nobody waits for that holder again.
  [[nodiscard]] Lock lock() {
    Lock held(mutex_, std::try_to_lock);
    const bool given_up = given_up_.load(std::memory_order_relaxed);
    if (!held && !given_up && !held.try_lock_for(timeout)) given_up_ = true;
    if (held && given_up) given_up_ = false;
    return held;
  }

  /// For the control loop, which tries again later. The result may be false.
  [[nodiscard]] Lock lock_briefly() { return {mutex_, std::chrono::milliseconds(1)}; }

 private:
  std::timed_mutex mutex_;
  std::atomic<bool> given_up_ = false;
};

}  // namespace fourmap::dataplane
