#include "control/rules/dependants.hpp"

namespace fourmap::control {
namespace {

constexpr int questions_in_a_step = 512;

}  // namespace

Dependants::Answers& Dependants::answers_for(const net::Binding& binding) {
  if (latest_ == nullptr || latest_->prefix != binding.mapping_prefix) {
    const auto [answers, is_new] = answers_.try_emplace(binding.mapping_prefix.prefix());
    if (is_new) *answers = {binding.mapping_prefix, routes_.reach(binding.mapping_prefix)};
    latest_ = answers;
  }
  latest_->blocks.add(binding.block);
  return *latest_;
}

bool Dependants::roas_forbid(const net::Binding& binding, std::uint32_t origin_as) {
  const auto [found, is_new] = answers_for(binding).forbidden.try_emplace(origin_as);
  if (is_new) {
    found->second = validator_.roas_forbid(binding.mapping_prefix.prefix(), origin_as);
    ++origins_;
  }
  return found->second;
}

void Dependants::ask_again(Answers& answers) {
  const Reach before = std::exchange(answers.reach, routes_.reach(answers.prefix));
  bool lost = answers.reach < before;
  bool changed = answers.reach != before;
  for (auto& [origin_as, forbidden] : answers.forbidden) {
    const bool now = validator_.roas_forbid(answers.prefix.prefix(), origin_as);
    lost |= now && !forbidden;
    changed |= std::exchange(forbidden, now) != now;
  }
  if (!changed) return;
  changed_.push_back(
      {answers.prefix.prefix(), lost ? Urgency::lost_reachability : Urgency::routine});
}

void Dependants::step(const Blocks& blocks) {
  for (int left = questions_in_a_step; left > 0 && (range_ || !doubted_.empty()); --left) {
    if (!range_) {
      range_ = at_ = *doubted_.next();
      doubted_.erase(at_);
    }
    if (Answers* answers = answers_.find(at_)) ask_again(*answers);
    const auto next = answers_.next_inside(*range_, at_);
    next ? void(at_ = *next) : range_.reset();
  }

  if (changed_.empty()) return;
  // In turns, so that a mapping prefix with a whole table does not hold up the others.
  Change change = changed_.front();
  changed_.pop_front();
  const Answers& answers = *answers_.find(change.prefix);
  for (int left = questions_in_a_step; left > 0; --left) {
    change.at = blocks.next(answers.blocks, change.at);
    if (!change.at) return;
    blocks.concerned({*change.at, answers.prefix}, change.urgency);
  }
  changed_.push_back(change);
}

bool Dependants::forget_if_overgrown(std::size_t rules) {
  if (answers_.size() + origins_ <= 4 * rules + 1024) return false;
  answers_ = {};
  changed_.clear();
  latest_ = nullptr;
  origins_ = 0;
  return true;
}

}  // namespace fourmap::control
