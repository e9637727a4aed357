// Which packets one worker lets through to one TAP interface, when the rate limit or the ring runs
// short.
//
// Each kind of traffic on each circuit is counted as it is offered. Every doubling of that count
// bars it from a further slice of the ring and of the limit's burst. So a flood may have all of the
// rate that others leave, and is refused while anything quieter still passes, however many circuits
// take part in it. No packet is kept, and none waits.
#pragma once

#include <chrono>
#include <vector>

#include "dataplane/punt/control_traffic.hpp"

namespace fourmap::dataplane {

class PuntAdmission {
 public:
  using Clock = std::chrono::steady_clock;

  /// What the loudest traffic must leave free in a ring.
  static constexpr std::size_t reserve = 256;

  /// Ordinary traffic has this rate, and all other kinds together have it again.
  explicit PuntAdmission(unsigned per_second);

  /// `room` is what is free in the packet's ring.
  bool admit(std::uint16_t vlan, HostTraffic kind, std::size_t room, Clock::time_point now);

 private:
  /// Halves in each period.
  struct Offered {
    std::uint16_t packets = 0;
    std::uint16_t period = 0;
  };

  Clock::duration interval_;
  /// For ordinary and for control traffic: when all that was admitted will have been paid for (the
  /// generic cell rate algorithm).
  std::array<Clock::time_point, 2> paid_at_{};
  std::vector<std::array<Offered, host_traffic_kinds>> offered_;  ///< By VLAN.
};

}  // namespace fourmap::dataplane
