#include "control/rules/forecast.hpp"

namespace fourmap::control {
namespace {

constexpr int blocks_in_a_forecast_step = 1024;

}  // namespace

Forecast::Forecast(const RuleDatabase& rules, const Policy& policy, Rebinding rebinding)
    : rules_(rules),
      then_(rules.validator()),
      prefix_of_(std::move(rebinding.prefix_of)),
      concerned_(std::move(rebinding.concerned)) {
  then_.set_policy(policy);
  for (const Concern& each : concerns_of_change(rules.validator().policy(), then_.policy())) {
    if (each.urgency != Urgency::lost_authority) continue;
    concerned_[each.block] = std::max(concerned_[each.block], each.extent);
  }
}

bool Forecast::step(const Losing& losing) {
  for (int left = blocks_in_a_forecast_step; left > 0 && !concerned_.empty(); --left) {
    const net::Ipv4Prefix range = *concerned_.next();
    const net::Ipv4Prefix block = at_.value_or(range);
    for (Judged& rule : rules_.candidates(block)) {
      if (rule.validity > Validity::exception) continue;
      rule.rule.binding.mapping_prefix = prefix_of_(rule);
      rule.validity = then_.check(rule.rule).validity;
      rule.state = rule.validity == Validity::invalid ? State::invalid : State::not_found;
      if (rule.validity > Validity::exception) losing(rule);
    }
    if (block != range) concerned_.erase(block);
    at_ = rules_.next_block(block);
    if (concerned_[range] == Extent::block || !at_ || !range.covers(*at_)) {
      concerned_.erase(range);
      at_.reset();
    }
  }
  return !concerned_.empty();
}

}  // namespace fourmap::control
