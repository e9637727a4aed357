// Tells a thread that hangs from one that is busy, or that waits for a core.
#pragma once

#include <sys/types.h>

#include <chrono>
#include <functional>
#include <optional>

namespace fourmap::control::host {

struct ThreadActivity {
  bool runnable = false;  ///< On a core or waiting for one: not asleep, blocked or stopped.
  std::chrono::milliseconds cpu_time{};

  /// Of any process's thread. One that /proc does not show counts as blocked.
  static ThreadActivity of(pid_t thread);
};

/// Measures for how long a thread's count of progress has stood still.
class StallMeter {
 public:
  using Clock = std::chrono::steady_clock;

  /// How often to call `observe`. The count must grow at least as often.
  static constexpr std::chrono::milliseconds period{100};
  /// A runnable thread has so many times as long.
  static constexpr int patience = 5;

  /// A worker's poll takes microseconds, so one that uses its core without progress is spinning.
  /// The loop may have a second of real work in one turn.
  enum class Turns : std::uint8_t { always_short, sometimes_long };

  explicit StallMeter(Turns turns) : turns_(turns) {}

  /// `activity` is called only if there was no progress.
  std::chrono::milliseconds observe(Clock::time_point now, std::uint64_t progress,
                                    const std::function<ThreadActivity()>& activity);

 private:
  Turns turns_;
  Clock::time_point observed_;
  std::optional<std::uint64_t> progress_;
  std::optional<std::chrono::milliseconds> cpu_time_;
  Clock::duration stall_{};
};

}  // namespace fourmap::control::host
