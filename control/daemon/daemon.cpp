#include "control/daemon/daemon.hpp"

#include "control/daemon/configured_rules.hpp"
#include "dataplane/api/tap.hpp"
#include "io/service_manager.hpp"
#include "io/time.hpp"
#include "net/try.hpp"

namespace fourmap::control {
namespace {

using namespace std::chrono_literals;

/// Gathers changes, so that a flood of updates does not cost a grace period each.
constexpr auto commit_delay = 5ms;
/// While more than `flood` changes come in each such delay, they are gathered up to these limits,
/// since a large batch costs much less for each block.
constexpr std::size_t flood = 100;
constexpr std::size_t largest_gathering = 250'000;
constexpr auto longest_gathering = 500ms;
/// For the last messages to leave, even without a drain time.
constexpr auto last_words = 50ms;
constexpr auto tap_period = 500ms;

}  // namespace

Daemon::Daemon(io::Loop& loop, std::filesystem::path file, Config config)
    : loop_(loop),
      file_(std::move(file)),
      config_(std::move(config)),
      started_(io::clock_time()),
      commit_timer_(loop),
      drain_timer_(loop),
      feed_(loop, rules_, {.loaded = [this] {
              apply_config(rules_, config_, true);
              commit_timer_.start({}, [this] { commit(); });
            }}) {}

Result<> Daemon::start() {
  log::set_level(config_.log_level);
  host_ = TRY(host::Service::start(loop_, config_.host, rules_));
  if (config_.bgp) {
    const bgp::Kernel kernel{std::bind_front(&host::Service::watch_routes, host_.get()),
                             std::bind_front(&host::Service::set_route, host_.get())};
    bgp_ = TRY(bgp::Service::start(loop_, *config_.bgp, rules_, kernel));
  }
  observer_ = rules_.observe(
      {.block_judged = [this](const BlockChange& change) { log_unused(change.candidates); }});
  rules_.on_pending([this] { gather(0, io::Clock::now() + longest_gathering); });
  commit_timer_.start({}, [this] { apply(); });
  return {};
}

void Daemon::apply() {
  log_overrides(config_.policy);
  apply_config(rules_, config_, feed_.loaded());
  feed_.configure(config_.rpki);
  dataplane::Batch batch;
  batch.set_settings(config_.pe);
  commit(std::move(batch));
}

void Daemon::gather(std::size_t changes_before, io::Clock::time_point deadline) {
  commit_timer_.start(commit_delay, [this, changes_before, deadline] {
    const std::size_t changes = rules_.pending_changes();
    const bool goes_on = changes > changes_before + flood && changes < largest_gathering &&
                         io::Clock::now() < deadline;
    goes_on ? gather(changes, deadline) : commit();
  });
}

void Daemon::commit(dataplane::Batch batch) {
  commit_timer_.cancel();
  rules_.commit(host_->dataplane(), std::move(batch));
  if (ready_ || !feed_.loaded() || drain_timer_.pending()) return;
  // The first RPKI data changes nothing for a rule that has no MOA, so it was not judged again.
  for (const Candidate& rule : config_.rules)
    log_unused(rules_.candidates(rule.rule.binding.block));
  ready_ = true;
  host_->set_ready(true);
  io::notify_service_manager("STATUS=Forwarding");
  log::info("fourmapd is ready: {} rules are installed",
            rules_.counts()[std::size_t(State::installed)]);
}

void Daemon::log_unused(std::span<const Judged> rules) {
  for (const Judged& rule : rules) {
    if (rule.source > Source::configured || rule.peer != 0) continue;
    const std::pair key{rule.rule.binding, rule.source};
    if (rule.usable() && unused_.erase(key) > 0) {
      log::info("the {} rule for {} under {} is usable again", name(rule.source), key.first.block,
                key.first.mapping_prefix);
    } else if (!rule.usable() && feed_.loaded() &&
               std::exchange(unused_[key], rule.state) != rule.state) {
      log::warning("the {} rule for {} under {} is {}: {}", name(rule.source), key.first.block,
                   key.first.mapping_prefix, name(rule.state), meaning(rule.state));
    }
  }
}

Result<ReloadReport> Daemon::reload(bool dry_run) {
  auto report = try_reload(dry_run);
  if (dry_run) return report;
  last_reload_worked_ = report.has_value();
  if (!report) {
    log::error("the config is not reloaded, and nothing has changed: {}", report.error());
    return report;
  }
  for (const std::string& change : report->changes) log::info("config: {}", change);
  log::info("the config is reloaded");
  return report;
}

Result<ReloadReport> Daemon::try_reload(bool dry_run) {
  if (drain_timer_.pending()) return fail("fourmapd is shutting down");
  Config wanted = TRY(load_config(file_));
  if (const auto keys = needs_restart(config_, wanted); !keys.empty()) {
    return fail("a change of {} needs a restart", fmt::join(keys, ", "));
  }
  ReloadReport report{differences(config_, wanted)};
  rules_.foresee(wanted.policy, [&](const Judged& rule) {
    if (report.losses.count++ < ReloadReport::Losses::max_listed) {
      report.losses.listed.push_back(rule);
    }
  });
  if (dry_run) return report;

  // The only step that can fail comes first.
  if (wanted.bgp != config_.bgp) TRY(bgp_->reload(*wanted.bgp));
  if (wanted.host != config_.host) host_->reload(wanted.host);
  if (wanted.log_level != config_.log_level) log::set_level(wanted.log_level);
  config_ = std::move(wanted);
  apply();
  return report;
}

void Daemon::shut_down() {
  if (drain_timer_.pending()) return loop_.stop();
  log::info("shutting down: withdrawing, then forwarding for {} s", config_.drain_seconds);
  io::notify_service_manager("STOPPING=1");
  ready_ = false;
  if (bgp_) bgp_->shutdown();
  host_->set_ready(false);
  drain_timer_.start(std::chrono::seconds(config_.drain_seconds) + last_words,
                     [this] { loop_.stop(); });
}

Result<std::shared_ptr<dataplane::Tap>> Daemon::add_tap(
    const std::shared_ptr<dataplane::Tap>& tap) {
  if (taps_.size() >= max_taps) return fail("{} traces and captures are running already", max_taps);
  taps_.push_back(tap);
  commit_taps();
  // A client that does not read is never asked for more, so a timer has to look.
  const auto watch = std::make_shared<io::Timer>(loop_);
  watch->repeat(tap_period, [tap, told = std::make_shared<bool>()] {
    if (tap->missed() == 0 || std::exchange(*told, true)) return;
    log::warning("a trace or capture misses packets: its client reads too slowly");
  });
  return std::shared_ptr<dataplane::Tap>(tap.get(), [this, tap, watch](dataplane::Tap*) {
    std::erase(taps_, tap);
    commit_taps();
  });
}

void Daemon::commit_taps() {
  dataplane::Batch batch;
  batch.set_taps(taps_);
  host_->dataplane().commit(batch);
}

std::vector<Traffic> Daemon::traffic() const {
  constexpr auto out = std::size_t(dataplane::Towards::core);
  constexpr auto in = std::size_t(dataplane::Towards::customer);
  std::vector<Traffic> all;
  for (const auto& [prefix, counts] : host_->dataplane().traffic()) {
    all.push_back({prefix ? prefix->to_string() : "other", counts.packets[out], counts.bytes[out],
                   counts.packets[in], counts.bytes[in]});
  }
  return all;
}

std::vector<bgp::PeerStatus> Daemon::peers() const {
  return bgp_ ? bgp_->peers() : std::vector<bgp::PeerStatus>();
}

dataplane::Counters Daemon::counters() const {
  dataplane::Counters total;
  for (const auto& worker : host_->dataplane().worker_counters()) total += worker;
  return total;
}

}  // namespace fourmap::control
