#include "control/audit/local_validity.hpp"

#include "control/rules/candidate_set.hpp"
#include "io/log.hpp"

namespace fourmap::control {

LocalValidity::LocalValidity(io::Loop& loop, RuleDatabase& rules, io::Clock::duration period)
    : period_(period),
      timer_(loop),
      observer_(rules.observe([this](const BlockChange& change) { follow(change); })) {}

void LocalValidity::follow(const BlockChange& change) {
  const Judged* best = nullptr;
  for (const Judged& rule : change.candidates) {
    if (CandidateSet::is_own(rule) && (best == nullptr || rule.validity < best->validity)) {
      best = &rule;
    }
  }
  Known* const known = known_.find(change.block);
  if (known != nullptr) --blocks_[std::size_t(known->validity)];
  if (best != nullptr) ++blocks_[std::size_t(best->validity)];

  if (known != nullptr && best != nullptr) {
    note(*best, *known);
  } else if (known != nullptr) {
    known_.erase(change.block);
  } else if (best != nullptr) {
    known_[change.block] = {best->validity};
  }
}

void LocalValidity::note(const Judged& rule, Known& known) {
  const auto& [block, mapping_prefix] = rule.rule.binding;
  const Validity before = std::exchange(known.validity, rule.validity);
  const bool served = rule.validity <= Validity::exception;
  if (before <= Validity::exception && rule.validity > before) {
    known.lost = true;
    ++losses_[std::size_t(rule.validity)];
    if (!may_log()) return void(++unlogged_losses_);
    log::warning("the local block {} under {} has gone from {} to {}, {}", block, mapping_prefix,
                 name(before), name(rule.validity),
                 served ? "and has no MOA" : "and is no longer served");
  } else if (known.lost && served && rule.validity < before) {
    known.lost = rule.validity != Validity::valid;
    if (!may_log()) return void(++unlogged_returns_);
    log::info("the local block {} under {} is back from {} to {}", block, mapping_prefix,
              name(before), name(rule.validity));
  }
}

bool LocalValidity::may_log() {
  if (lines_ == 0) timer_.start(period_, [this] { sum_up(); });
  if (lines_ == lines_in_a_period) return false;
  ++lines_;
  return true;
}

void LocalValidity::sum_up() {
  lines_ = 0;
  if (const std::size_t count = std::exchange(unlogged_losses_, 0); count > 0) {
    log::warning("{} more local blocks have lost their validity: see show rules --source local",
                 count);
  }
  if (const std::size_t count = std::exchange(unlogged_returns_, 0); count > 0) {
    log::info("{} more local blocks have their validity back", count);
  }
}

}  // namespace fourmap::control
