#include "control/daemon/configured_rules.hpp"

#include <set>

#include "control/rules/origin_validator.hpp"

namespace fourmap::control {

void apply_config(RuleDatabase& rules, const Config& config, bool loaded) {
  std::set<std::pair<Source, net::Binding>> wanted;
  for (const Candidate& candidate : config.rules) {
    wanted.emplace(candidate.source, candidate.rule.binding);
    rules.offer(candidate);
  }
  for (const Source source : {Source::local, Source::configured}) {
    rules.withdraw_if(source, 0, [&](const Candidate& candidate) {
      return !wanted.contains({source, candidate.rule.binding});
    });
  }
  Policy policy = config.policy;
  if (!loaded) policy.exceptions.clear();
  rules.set_policy(policy);
}

void log_overrides(const Policy& policy) {
  for (const auto& [block, mapping_prefix] : policy.filters) {
    log::warning("a local filter hides the MOAs for {} under {}", block.value_or(net::Ipv4Prefix()),
                 mapping_prefix.value_or(net::Ipv6Prefix()));
  }
  for (const auto& [block, mapping_prefix] : policy.assertions) {
    log::warning("a local assertion authorises {} under {}", block, mapping_prefix);
  }
}

std::optional<net::UnixTime> local_expiry(const RuleDatabase& rules) {
  net::UnixTime earliest = OriginValidator::never;
  rules.for_each_local([&](const Candidate& candidate) {
    // What an interworking PE learns from upstream is a whole table, and others' to renew.
    if (candidate.peer != 0 && candidate.rule.origin == net::Origin::external) return;
    if (const auto support = rules.validator().support(candidate.rule.binding)) {
      earliest = std::min(earliest, support->expires);
    }
  });
  return earliest == OriginValidator::never ? std::nullopt : std::optional(earliest);
}

}  // namespace fourmap::control
