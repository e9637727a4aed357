#include "control/rules/local_expiry.hpp"

#include "control/rules/candidate_set.hpp"
#include "control/rules/origin_validator.hpp"

namespace fourmap::control {
namespace {

constexpr int local_blocks_in_a_step = 4096;

}  // namespace

std::optional<net::UnixTime> LocalExpiry::get() {
  if (!at_ && step()) job_.wake();
  return result_;
}

bool LocalExpiry::step() {
  for (int left = local_blocks_in_a_step; left > 0; --left) {
    at_ = rules_.offered().next_own(at_);
    if (!at_) {
      result_ = std::exchange(so_far_, std::nullopt);
      return false;
    }
    rules_.offered().for_each_of(*at_, [&](const Candidate& candidate) {
      if (!CandidateSet::is_own(candidate)) return;
      const auto support = rules_.validator().support(candidate.rule.binding);
      if (support && support->expires < so_far_.value_or(OriginValidator::never)) {
        so_far_ = support->expires;
      }
    });
  }
  return true;
}

}  // namespace fourmap::control
