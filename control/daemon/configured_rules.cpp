#include "control/daemon/configured_rules.hpp"

#include <absl/container/flat_hash_set.h>

#include "control/rules/candidate_set.hpp"
#include "io/log.hpp"

namespace fourmap::control {

void set_configured_rules(RuleDatabase& rules, std::span<const Candidate> wanted) {
  absl::flat_hash_set<std::pair<Source, net::Binding>> kept;
  for (const Candidate& candidate : wanted) {
    kept.emplace(candidate.source, candidate.rule.binding);
    rules.offer(candidate);
  }
  std::vector<Candidate> gone;
  for (const Source source : {Source::local, Source::configured}) {
    for (RuleDatabase::Cursor block; (block = rules.offered().next_of(source, 0, block));) {
      rules.offered().for_each_of(*block, [&](const Candidate& each) {
        if (each.source != source || each.peer != 0) return;
        if (!kept.contains(std::pair(source, each.rule.binding))) gone.push_back(each);
      });
    }
  }
  for (const Candidate& candidate : gone) rules.withdraw(candidate);
}

void log_overrides(const Policy& policy) {
  // A SLURM file may have a great many.
  static constexpr std::size_t most_named = 100;
  const auto named = [](const auto& all) {
    return std::span(all).first(std::min(all.size(), most_named));
  };
  for (const auto& [block, mapping_prefix] : named(policy.filters)) {
    log::warning("a local filter hides the MOAs for {} under {}", block.value_or(net::Ipv4Prefix()),
                 mapping_prefix.value_or(net::Ipv6Prefix()));
  }
  for (const auto& [block, mapping_prefix] : named(policy.assertions)) {
    log::warning("a local assertion authorises {} under {}", block, mapping_prefix);
  }
  if (std::max(policy.filters.size(), policy.assertions.size()) > most_named) {
    log::warning("MOAs are overridden by {} filters and {} assertions in all",
                 policy.filters.size(), policy.assertions.size());
  }
  if (!policy.roa_filters.empty() || !policy.roa_assertions.empty()) {
    log::warning("ROAs are overridden by {} filters and {} assertions", policy.roa_filters.size(),
                 policy.roa_assertions.size());
  }
  for (const auto& block : policy.fallbacks) {
    log::warning("a fallback lets {} ride on a shorter exception while it has no rule", block);
  }
}

void UnusedRuleLog::start(std::span<const Candidate> configured) {
  for (const Candidate& rule : configured) note(rules_.candidates(rule.rule.binding.block));
  observer_ = rules_.observe([this](const BlockChange& change) { note(change.candidates); });
}

void UnusedRuleLog::note(std::span<const Judged> rules) {
  for (const Judged& rule : rules) {
    if (rule.source > Source::configured || rule.peer != 0) continue;
    const std::pair key{rule.rule.binding, rule.source};
    if (rule.usable() && unused_.erase(key) > 0) {
      log::info("the {} rule for {} under {} is usable again", name(rule.source), key.first.block,
                key.first.mapping_prefix);
    } else if (!rule.usable() && std::exchange(unused_[key], rule.state) != rule.state) {
      log::warning("the {} rule for {} under {} is {}: {}", name(rule.source), key.first.block,
                   key.first.mapping_prefix, name(rule.state), meaning(rule.state));
    }
  }
}

}  // namespace fourmap::control
