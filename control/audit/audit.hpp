// control/audit tells the operator where traffic does not rest on a MOA: local blocks that lose
// their validity, blocks that fall back, and exceptions that are of no use. It watches the rule
// database, logs and counts, and decides nothing. It runs on the control loop's thread.
#pragma once

#include "control/audit/exception_watch.hpp"
#include "control/audit/fallback_watch.hpp"
#include "control/audit/local_validity.hpp"

namespace fourmap::control {

struct Audit {
  Audit(io::Loop& loop, io::Scheduler& scheduler, RuleDatabase& rules)
      : local_blocks(loop, rules),
        fallbacks(scheduler, rules),
        exceptions(loop, scheduler, rules) {}

  /// When the PE has become ready, and after each reload from then on.
  void review(std::span<const Candidate> configured, bool has_bgp) {
    fallbacks.start();
    exceptions.review(configured, has_bgp);
  }

  LocalValidity local_blocks;
  FallbackWatch fallbacks;
  ExceptionWatch exceptions;
};

}  // namespace fourmap::control
