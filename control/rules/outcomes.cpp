#include "control/rules/outcomes.hpp"

#include <algorithm>

namespace fourmap::control {
namespace {

using Member = dataplane::Batch::Member;

constexpr auto member_of = [](const auto& authorised) { return Member::of(authorised); };

bool has_rejected(const Outcome& outcome) {
  return std::ranges::any_of(outcome.states, [](State state) { return state > State::standby; });
}

}  // namespace

void Outcome::assign(const Judgement& judgement) {
  installed.rules.clear();
  installed.bindings.clear();
  installed.backup.clear();
  for (const auto& rule : judgement.rules) installed.rules.push_back(member_of(rule));
  for (const auto& each : judgement.bindings) installed.bindings.push_back(member_of(each));
  for (const auto& rule : judgement.backup) installed.backup.push_back(member_of(rule));
  installed.local = judgement.local;
  installed.guarded = judgement.guarded;
  installed.fallback = judgement.fallback;
  installed.blackholed = judgement.blackhole.has_value();
  states = judgement.states;
}

bool Outcome::matches(const Judgement& judgement) const {
  return installed.local == judgement.local && installed.guarded == judgement.guarded &&
         installed.fallback == judgement.fallback && states == judgement.states &&
         installed.blackholed == judgement.blackhole.has_value() &&
         std::ranges::equal(installed.backup, judgement.backup, {}, {}, member_of) &&
         std::ranges::equal(installed.rules, judgement.rules, {}, {}, member_of) &&
         std::ranges::equal(installed.bindings, judgement.bindings, {}, {}, member_of);
}

const Outcome& Outcomes::operator[](const net::Ipv4Prefix& block) const {
  const Entry* const entry = blocks_.find(block);
  return outcomes_[entry != nullptr ? entry->outcome : nothing_];
}

const Outcome& Outcomes::record(const net::Ipv4Prefix& block, const Judgement& judgement) {
  scratch_.assign(judgement);
  const std::uint32_t id = outcomes_.acquire(scratch_);
  const auto [entry, is_new] = blocks_.try_emplace(block);
  if (is_new) outcomes_.retain(entry->outcome = nothing_);
  outcomes_.release(std::exchange(replaced_, std::exchange(entry->outcome, id)));

  const Outcome& before = outcomes_[replaced_];
  const Outcome& after = outcomes_[id];
  if (before.installed != after.installed) entry->batch = open_batch_;
  for (const State state : before.states) --counts_[std::size_t(state)];
  for (const State state : after.states) ++counts_[std::size_t(state)];
  if (has_rejected(after) != has_rejected(before)) {
    has_rejected(after) ? rejected_.insert(block) : rejected_.erase(block);
  }
  if (id == nothing_) {
    blocks_.erase(block);
    outcomes_.release(id);
  }
  return after;
}

void Outcomes::batch_sent() {
  ++open_batch_;
  in_flight_ = true;
  sent_counts_ = counts_;
}

void Outcomes::batch_committed() {
  in_flight_ = false;
  committed_counts_ = sent_counts_;
}

bool Outcomes::is_committed(const net::Ipv4Prefix& block) const {
  const Entry* const entry = blocks_.find(block);
  return entry == nullptr || open_batch_ - entry->batch > (in_flight_ ? 1U : 0U);
}

}  // namespace fourmap::control
