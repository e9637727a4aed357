// Loss as time, by the frame-loss method of RFC 6201: at a steady rate, each frame that is lost
// stands for the time between two frames.
#pragma once

#include <atomic>
#include <cstdint>
#include <vector>

namespace fourmap::load {

/// An outage is a run of lost frames. Times are in seconds.
struct Outages {
  std::uint64_t count = 0;
  double total = 0;
  double longest = 0;
  double longest_at = 0;  ///< Since the start of the trial.
  bool recovered = true;  ///< The last frame came back.
};

/// A bit for each frame of one sender. Frames that overtake each other are thus no outage.
class ArrivalMap {
 public:
  static constexpr std::uint64_t most_frames = std::uint64_t{1} << 31;

  explicit ArrivalMap(std::uint64_t frames) : words_(frames / 64 + 1) {}

  /// For any thread.
  void add(std::uint64_t number) {
    if (number / 64 >= words_.size()) return;
    words_[number / 64].fetch_or(std::uint64_t{1} << number % 64, std::memory_order_relaxed);
  }

  /// Of the first `sent` frames, which took `seconds`.
  [[nodiscard]] Outages outages(std::uint64_t sent, double seconds) const;

 private:
  /// The first frame from `number` on that has, or has not, arrived; or else `end`.
  [[nodiscard]] std::uint64_t next(bool arrived, std::uint64_t number, std::uint64_t end) const;

  std::vector<std::atomic<std::uint64_t>> words_;
};

}  // namespace fourmap::load
