// Says when frames are due, so that they leave evenly.
#pragma once

#include <algorithm>
#include <cstdint>

namespace fourmap::load {

class Pacer {
 public:
  /// A sender that was held up makes good this many frames and forgoes the rest. A longer rush
  /// would overflow the PE's queue, and the PE would get the blame.
  static constexpr std::uint64_t most_owed = 256;

  explicit Pacer(double frames_per_tick) : frames_per_tick_(frames_per_tick) {}

  /// `elapsed` counts the ticks since the first frame was due.
  std::uint64_t due(std::uint64_t elapsed) {
    const auto all =
        static_cast<std::uint64_t>(static_cast<double>(elapsed) * frames_per_tick_) + 1;
    settled_ = std::max(settled_, all - std::min(all, most_owed));
    return all - std::min(all, settled_);
  }
  void sent(std::uint64_t frames) { settled_ += frames; }

 private:
  double frames_per_tick_;
  std::uint64_t settled_ = 0;
};

}  // namespace fourmap::load
