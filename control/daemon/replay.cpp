#include "dataplane/api/replay.hpp"

#include <nlohmann/json.hpp>

#include "control/api/items.hpp"
#include "control/api/packet_text.hpp"
#include "control/config/config.hpp"
#include "control/daemon/configured_rules.hpp"
#include "control/daemon/run.hpp"
#include "control/rtr/feed.hpp"
#include "net/try.hpp"

namespace fourmap::control {
namespace {

constexpr std::size_t max_rules_shown = 20;

/// Takes one whole update from the first source that answers.
Result<> load_rules(RuleDatabase& rules, Config config) {
  // A replay leaves the state of a daemon that runs with this config alone.
  config.rpki.state_file.clear();
  io::Loop loop;
  std::string failure;
  io::Scheduler scheduler(loop);
  rtr::Feed feed(loop, scheduler, rules,
                 {.loaded = [&] { loop.stop(); },
                  .exhausted =
                      [&](const std::string& reason) {
                        failure = reason;
                        if (!feed.busy()) loop.stop();
                      }});
  feed.configure(config.rpki);
  loop.run();
  if (!feed.loaded()) return fail("no source of authorisations answered: {}", failure);
  log_overrides(config.policy);
  set_configured_rules(rules, config.rules);
  rules.set_policy(config.policy);
  return {};
}

void print_counts(std::string_view title, const auto& descriptions, const auto& counts) {
  for (std::size_t i = 0; i < counts.size(); ++i) {
    if (counts[i] == 0) continue;
    if (!title.empty()) fmt::print("\n{}\n", std::exchange(title, {}));
    fmt::print("{:>10}  {:<24}{}\n", counts[i], descriptions[i].name, descriptions[i].meaning);
  }
}

void print_table(const dataplane::Counters& counters, const RuleDatabase& rules) {
  fmt::print("Packets read: {}, written: {}. Rules installed: {}.\n", counters.received,
             counters.sent, rules.counts()[std::size_t(State::installed)]);
  print_counts("Forwarded", dataplane::outcomes, counters.by_outcome);
  print_counts("Dropped", dataplane::drop_reasons, counters.by_drop);
  print_counts("Besides", dataplane::events, counters.by_event);

  const auto unusable = rules.rejected();
  if (!unusable.empty()) fmt::print("\nRules not installed\n");
  for (const Judged& each : std::span(unusable).first(std::min(unusable.size(), max_rules_shown))) {
    fmt::print("  {} under {} ({}) is {}: {}\n", each.rule.binding.block,
               each.rule.binding.mapping_prefix, name(each.source), name(each.state),
               meaning(each.state));
  }
  if (unusable.size() > max_rules_shown) {
    fmt::print("  and {} more, which --json lists\n", unusable.size() - max_rules_shown);
  }
}

void print_json(const dataplane::Counters& counters, const RuleDatabase& rules) {
  api::Json report = api::item_of(counters, api::Zeros::omitted);
  report["rules"] = api::rule_counts(rules);
  report["rejected_rules"] = api::items_of(rules.rejected());
  fmt::print("{}\n", report.dump(2));
}

}  // namespace

Result<> replay(const std::filesystem::path& config_file, const ReplayOptions& options) {
  const Config config = TRY(load_config(config_file));
  // The report says all that the usual lines would.
  log::set_level(config.log_level == log::Level::info ? log::Level::warning : config.log_level);
  RuleDatabase rules;
  // Before DPDK starts, which would leave the validator one core.
  TRY(load_rules(rules, config));
  const auto load = [&](dataplane::TableWriter& writer) {
    dataplane::Batch batch;
    batch.set_settings(config.pe);
    rules.commit(writer, std::move(batch));
    return Result<>();
  };
  std::function<void(const dataplane::Observation&)> watch;
  if (options.trace) {
    watch = [number = std::uint64_t{0}](const dataplane::Observation& observation) mutable {
      const api::Json packet = api::observation_item(observation, {}, false);
      fmt::print("{} {}\n{}", ++number, api::fate_text(packet), api::frames_text(packet));
    };
  }
  const auto counters = TRY(dataplane::replay(options.input, options.output, load, watch));
  options.json ? print_json(counters, rules) : print_table(counters, rules);
  return {};
}

}  // namespace fourmap::control
