// One trial (RFC 2544 section 23): what is asked, what came of it, and who was the limit.
#pragma once

#include <functional>
#include <optional>
#include <string>

#include "load/outages.hpp"

namespace fourmap::load {

struct TrialPlan {
  double seconds = 0;
  /// Frames a second, in all directions together. Without it, a frame is sent whenever fewer than
  /// `window` are under way.
  std::optional<double> rate;
  unsigned window = 0;
  /// Takes the delay of each frame that is sent in the second half.
  bool timed = false;
  /// With a window: builds this many frames ahead, checks them when all are back, and counts only
  /// the time between. So one core can keep up with a PE that is faster than it.
  unsigned train = 0;
  /// With a rate: notes which frames are lost, takes every delay, and outlasts a link that fails.
  bool outage = false;
};

/// What came back. Each frame is in one of the first four.
struct Arrivals {
  std::uint64_t received = 0;    ///< Right in every byte, and for the first time.
  std::uint64_t duplicated = 0;  ///< Right, but not for the first time.
  std::uint64_t wrong = 0;
  std::uint64_t other = 0;      ///< No frame of this trial.
  std::uint64_t reordered = 0;  ///< Received after a later one.
  std::string first_fault;      ///< Of a wrong frame.

  // What the PE chose, of a mix's frames.
  std::uint64_t clamped = 0;
  std::uint64_t encapsulated = 0;
  std::vector<std::uint64_t> by_next_hop;  ///< Empty but for frames that it sent into the core.

  Arrivals& operator+=(const Arrivals& more);
};

/// In microseconds.
struct Latency {
  double min = 0;
  double p50 = 0;
  double p99 = 0;
  double p999 = 0;
  double max = 0;
};

struct Trial {
  /// A generator may fall short of the rate by this share.
  static constexpr double rate_tolerance = 0.02;
  /// With a window, a generator that waits for less than this share of the time is the limit.
  static constexpr double least_idle = 0.1;

  TrialPlan plan;  ///< With trains, its `seconds` are those that counted.
  /// With those that a virtual link refused because the PE's queue was full.
  std::uint64_t sent = 0;
  Arrivals arrivals;
  std::uint64_t sent_back = 0;  ///< Frames that came to the sending port, such as ICMP errors.
  bool overrun = false;         ///< Our own full receive queue may have lost most of what is lost.
  double idle = 0;              ///< The share of the time that our busiest core had nothing to do.
  std::optional<Latency> latency;
  std::optional<Outages> outages;
  std::vector<Trial> ways;  ///< If this is the sum of two directions: towards the core, and back.

  /// Without delays or outages.
  static Trial sum(std::vector<Trial> ways);

  [[nodiscard]] std::uint64_t lost() const;
  [[nodiscard]] double loss_percent() const;
  [[nodiscard]] double offered_rate() const { return static_cast<double>(sent) / plan.seconds; }
  [[nodiscard]] double received_rate() const {
    return static_cast<double>(arrivals.received) / plan.seconds;
  }
  [[nodiscard]] bool fell_short() const;
  /// True if the trial says more about the generator than about the PE.
  [[nodiscard]] bool generator_limited() const;
  /// What makes all rates meaningless: wrong or duplicated frames, or none at all.
  [[nodiscard]] std::optional<std::string> fault() const;
};

using RunTrial = std::function<Trial(const TrialPlan&)>;

}  // namespace fourmap::load
