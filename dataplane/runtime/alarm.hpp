// Trouble that comes with each packet, seen as one event with a beginning and an end, for the log.
#pragma once

#include <chrono>
#include <cstdint>
#include <optional>
#include <utility>

namespace fourmap::dataplane {

class Alarm {
 public:
  using Clock = std::chrono::steady_clock;
  enum class Change : std::uint8_t { none, raised, cleared };

  /// How long the trouble must stay away.
  static constexpr std::chrono::seconds clear_after{3};

  Change update(bool trouble, Clock::time_point now) {
    if (trouble) return std::exchange(last_trouble_, now) ? Change::none : Change::raised;
    if (!last_trouble_ || now - *last_trouble_ < clear_after) return Change::none;
    last_trouble_.reset();
    return Change::cleared;
  }

 private:
  std::optional<Clock::time_point> last_trouble_;
};

}  // namespace fourmap::dataplane
