// Trouble that comes with each packet, seen as one event with a beginning and an end, for the log.
#pragma once

#include <chrono>
#include <cstdint>
#include <optional>
#include <utility>

namespace fourmap::dataplane {

class Spell {
 public:
  using Clock = std::chrono::steady_clock;
  enum class Change : std::uint8_t { none, began, ended };

  /// How long the trouble must stay away.
  static constexpr std::chrono::seconds calm{3};

  Change update(bool trouble, Clock::time_point now) {
    if (trouble) return std::exchange(last_trouble_, now) ? Change::none : Change::began;
    if (!last_trouble_ || now - *last_trouble_ < calm) return Change::none;
    last_trouble_.reset();
    return Change::ended;
  }

 private:
  std::optional<Clock::time_point> last_trouble_;
};

}  // namespace fourmap::dataplane
