#include "load/procedures.hpp"

#include <algorithm>
#include <numeric>

namespace fourmap::load {
namespace {

/// Lowers `result.rate` by `step`, a share that doubles up to a half, until a trial passes. Then
/// halves the gap between the best that passed and the least that failed.
void narrow(Throughput& result, const Search& search, double seconds, double step,
            const RunTrial& run) {
  double passed = 0;
  double failed = result.rate;
  for (double rate = failed; rate >= std::min(Search::lowest_rate, search.ceiling);) {
    const Trial& trial = result.trials.emplace_back(run({.seconds = seconds, .rate = rate}));
    if (trial.fault()) return void(result.rate = 0);
    const double offered = trial.fell_short() ? trial.offered_rate() : rate;
    if (trial.loss_percent() > search.allowed_loss_percent) {
      failed = offered;
      result.limit = trial.overrun ? Limit::generator : Limit::pe;
    } else {
      passed = std::max(passed, offered);
      if (trial.fell_short()) {
        result.limit = Limit::generator;
        break;
      }
    }
    if (failed - passed <= failed * search.resolution_percent / 100) break;
    rate = passed > 0 ? std::midpoint(passed, failed) : failed * (1 - step);
    step = std::min(2 * step, 0.5);
  }
  result.rate = passed;
}

}  // namespace

Throughput find_throughput(const Search& search, const RunTrial& run) {
  Throughput result{.rate = search.ceiling};
  narrow(result, search, std::min(search.search_seconds, search.seconds), 0.5, run);
  if (search.search_seconds < search.seconds && result.rate > 0) {
    narrow(result, search, search.seconds, search.resolution_percent / 100, run);
  }
  return result;
}

std::vector<Trial> find_loss_rates(double ceiling, double seconds, const RunTrial& run) {
  std::vector<Trial> trials;
  unsigned clean = 0;
  for (unsigned tenths = 10; tenths > 0 && clean < 2; --tenths) {
    const Trial& trial =
        trials.emplace_back(run({.seconds = seconds, .rate = ceiling * tenths / 10}));
    if (trial.fault()) break;
    if (tenths == 10 && trial.fell_short()) ceiling = trial.offered_rate();
    clean = trial.lost() == 0 ? clean + 1 : 0;
  }
  return trials;
}

std::vector<Trial> repeat(const TrialPlan& plan, unsigned repetitions, const RunTrial& run) {
  std::vector<Trial> trials;
  while (trials.size() < repetitions && (trials.empty() || !trials.back().fault())) {
    trials.push_back(run(plan));
  }
  return trials;
}

}  // namespace fourmap::load
