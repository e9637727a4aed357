// The tests of RFC 2544 section 26 and RFC 8219 section 7, as series of trials. Each ends early at
// a trial with a fault, which is then its last.
#pragma once

#include <array>
#include <vector>

#include "load/trial.hpp"

namespace fourmap::load {

/// What kept a throughput from being higher.
enum class Limit : std::uint8_t { pe, generator, ceiling };
inline constexpr std::array<std::string_view, 3> limit_names{"pe", "generator", "ceiling"};

struct Search {
  /// Below this many frames a second, the throughput is 0.
  static constexpr double lowest_rate = 10;

  double ceiling = 0;  ///< The highest rate to try.
  double search_seconds = 0;
  double seconds = 0;  ///< Of the trials that settle the result.
  double resolution_percent = 0;
  double allowed_loss_percent = 0;
};

struct Throughput {
  double rate = 0;
  Limit limit = Limit::ceiling;
  std::vector<Trial> trials;
};

/// The highest rate at which a trial of full length passed.
Throughput find_throughput(const Search& search, const RunTrial& run);

/// From `ceiling`, or the most that the generator can offer, down in tenths until two trials in a
/// row lose nothing.
std::vector<Trial> find_loss_rates(double ceiling, double seconds, const RunTrial& run);

std::vector<Trial> repeat(const TrialPlan& plan, unsigned repetitions, const RunTrial& run);

}  // namespace fourmap::load
