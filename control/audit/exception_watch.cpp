#include "control/audit/exception_watch.hpp"

#include <set>

#include "io/log.hpp"

namespace fourmap::control {
namespace {

constexpr int surveyed_blocks_in_a_step = 512;
/// A stream of RPKI changes causes one round in this time, and not one for each.
constexpr std::chrono::milliseconds pause_between_rounds{500};

std::string warning_of(const Exception& exception, ExceptionState obstacle) {
  return fmt::format("the exception for {} under {} can match nothing, as it is {}: {}",
                     exception.block(), exception.binding.mapping_prefix, name(obstacle),
                     meaning(obstacle));
}

/// Without BGP the config has all the rules that an exception could rescue.
std::vector<std::string> warnings_of_unmatched(const OriginValidator& validator,
                                               std::span<const Candidate> configured) {
  std::vector<std::string> warnings;
  const Policy& policy = validator.policy();
  if (policy.exceptions.empty()) return warnings;
  std::set<net::Binding> matched;
  for (const Candidate& each : configured) {
    if (const Exception* found = validator.exception_for(each.rule.binding)) {
      matched.insert(found->binding);
    }
  }
  for (const Exception& each : policy.exceptions) {
    if (!matched.insert(each.binding).second) continue;
    warnings.push_back(fmt::format(
        "the exception for {} under {} matches no [[local]] or [[rule]], and there is no BGP",
        each.block(), each.binding.mapping_prefix));
  }
  return warnings;
}

}  // namespace

std::vector<std::string> exception_warnings(const Policy& policy,
                                            std::span<const Candidate> configured, bool has_bgp) {
  OriginValidator validator;
  validator.set_policy(policy);
  std::vector<std::string> warnings;
  if (!has_bgp) warnings = warnings_of_unmatched(validator, configured);
  for (std::optional<Exception> each; (each = next_exception(validator.policy(), each));) {
    ExceptionSurvey survey(validator, *each);
    while (survey.addresses() == 0 && survey.advance()) {
    }
    if (const auto obstacle = survey.obstacle()) warnings.push_back(warning_of(*each, *obstacle));
  }
  return warnings;
}

ExceptionWatch::ExceptionWatch(io::Loop& loop, io::Scheduler& scheduler, RuleDatabase& rules)
    : validator_(rules.validator()),
      job_(scheduler, io::Priority::background, [this] { return step(); }),
      timer_(loop),
      observer_(rules.observe([this](const BlockChange& change) { follow(change); })) {}

void ExceptionWatch::review(std::span<const Candidate> configured, bool has_bgp) {
  started_ = true;
  if (!has_bgp) {
    for (const auto& line : warnings_of_unmatched(validator_, configured)) log::warning("{}", line);
  }
  warned_.clear();
  survey_.reset();
  survey_all();
}

void ExceptionWatch::follow(const BlockChange& change) {
  const auto& [block, urgency, before, after, candidates] = change;
  if (!started_ || (!before.guarded && !after.guarded) || timer_.pending()) return;
  if (before.guarded == after.guarded && before.bindings == after.bindings) return;
  timer_.start(pause_between_rounds, [this] { survey_all(); });
}

void ExceptionWatch::survey_all() {
  again_ = true;
  job_.wake();
}

bool ExceptionWatch::step() {
  for (int left = surveyed_blocks_in_a_step; left > 0 && (survey_ || again_); --left) {
    if (survey_ && survey_->addresses() == 0 && survey_->advance()) continue;
    std::optional<Exception> last;
    if (survey_) {
      conclude(*survey_);
      last = survey_->exception();
    } else {
      again_ = false;
    }
    survey_.reset();
    if (const auto next = next_exception(validator_.policy(), last)) {
      survey_.emplace(validator_, *next);
    }
  }
  return survey_ || again_;
}

void ExceptionWatch::conclude(const ExceptionSurvey& survey) {
  const Exception& exception = survey.exception();
  const auto obstacle = survey.obstacle();
  if (obstacle && std::exchange(warned_[exception], *obstacle) != *obstacle) {
    log::warning("{}", warning_of(exception, *obstacle));
  } else if (!obstacle && warned_.erase(exception) > 0) {
    log::warning("the exception for {} under {} applies again", exception.block(),
                 exception.binding.mapping_prefix);
  }
}

}  // namespace fourmap::control
