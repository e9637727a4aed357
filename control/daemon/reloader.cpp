#include "control/daemon/reloader.hpp"

#include "net/try.hpp"

namespace fourmap::control {
namespace {

/// More than the API can have clients, so only signals get here, and for those the last will do.
constexpr std::size_t most_waiting_reloads = 128;
/// One change may be a whole ACL, of a megabyte.
constexpr std::size_t longest_logged_change = 2000;

}  // namespace

std::shared_ptr<dataplane::Edge> build_edge(const Config& config, const dataplane::Edge* running) {
  if (!config.edge.enabled) return nullptr;
  return dataplane::Edge::build(config.edge, config.host.dataplane.workers, running);
}

Result<ReloadPlan> ReloadPlan::make(const Config& running, Config wanted,
                                    std::shared_ptr<dataplane::Edge> running_edge) {
  if (const auto keys = needs_restart(running, wanted); !keys.empty()) {
    return fail("a change of {} needs a restart", fmt::join(keys, ", "));
  }
  ReloadPlan plan{.changes = differences(running, wanted),
                  .rebinding = configured_rebinding(running, wanted)};
  if (running.bgp) plan.sessions = TRY(bgp::plan_sessions(*running.bgp, *wanted.bgp));
  const auto step_if_changed = [&](ReloadStep step, auto Config::* part) {
    if (running.*part != wanted.*part) plan.steps.push_back(step);
  };
  step_if_changed(ReloadStep::bgp, &Config::bgp);
  step_if_changed(ReloadStep::bfd, &Config::bfd);
  plan.edge = std::move(running_edge);
  if (running.edge != wanted.edge) {
    plan.edge = build_edge(wanted, plan.edge.get());
    plan.steps.push_back(ReloadStep::edge);
  }
  if (running.sflow != wanted.sflow || running.edge != wanted.edge) {
    plan.steps.push_back(ReloadStep::sflow);
  }
  step_if_changed(ReloadStep::host, &Config::host);
  step_if_changed(ReloadStep::log_level, &Config::log_level);
  step_if_changed(ReloadStep::settings, &Config::pe);
  step_if_changed(ReloadStep::rules, &Config::rules);
  step_if_changed(ReloadStep::policy, &Config::policy);
  step_if_changed(ReloadStep::rpki, &Config::rpki);
  plan.config = std::make_shared<const Config>(std::move(wanted));
  return plan;
}

Reloader::Reloader(io::Loop& loop, io::Scheduler& scheduler, const RuleDatabase& rules,
                   const bgp::Service* speaker, Committer& committer, std::filesystem::path file,
                   CarryOut carry_out)
    : rules_(rules),
      speaker_(speaker),
      committer_(committer),
      file_(std::move(file)),
      carry_out_(std::move(carry_out)),
      forecaster_(scheduler, io::Priority::background, [this] { return foresee(); }),
      timer_(loop),
      thread_(loop, "config-reader") {}

void Reloader::start(std::shared_ptr<const Config> running, std::shared_ptr<dataplane::Edge> edge) {
  running_ = std::move(running);
  edge_ = std::move(edge);
  if (!requests_.empty()) read_file();
}

void Reloader::request(bool dry_run, api::Router::Reloaded done) {
  if (requests_.size() == most_waiting_reloads) return done(fail("too many reloads are waiting"));
  requests_.push_back({dry_run, std::move(done)});
  if (running_ && requests_.size() == 1) read_file();
}

void Reloader::read_file() {
  const auto plan = std::make_shared<Result<ReloadPlan>>();
  const auto make_plan = [file = file_, running = running_, edge = edge_]() -> Result<ReloadPlan> {
    return ReloadPlan::make(*running, TRY(load_config(file)), edge);
  };
  thread_.run([plan, make_plan] { *plan = make_plan(); },
              [this, plan] {
                if (!*plan) return finish(std::unexpected(plan->error()));
                plan_ = std::move(**plan);
                if (speaker_ != nullptr) {
                  add_learnt_rebinding(plan_.rebinding, *speaker_, *running_->bgp,
                                       *plan_.config->bgp);
                  speaker_->add_limit_changes(*plan_.config->bgp, plan_.sessions);
                }
                report_ = {.changes = plan_.changes, .sessions = plan_.sessions};
                forecast_.emplace(rules_, plan_.config->policy, std::move(plan_.rebinding));
                forecaster_.wake();
              });
}

bool Reloader::foresee() {
  api::ReloadReport::Losses& losses = report_.losses;
  const bool more = forecast_->step([&](const Judged& rule) {
    if (losses.count++ < api::ReloadReport::Losses::max_listed) losses.listed.push_back(rule);
  });
  // Not from inside a job, since carrying out the plan runs others.
  if (!more) timer_.start({}, [this] { conclude(); });
  return more;
}

void Reloader::conclude() {
  forecast_.reset();
  if (requests_.front().dry_run) return finish(std::move(report_));
  carry_out_(plan_, [this](const Result<>& done) {
    if (!done) return finish(std::unexpected(done.error()));
    std::swap(running_, plan_.config);
    std::swap(edge_, plan_.edge);
    committer_.when_settled([this] { finish(std::move(report_)); });
  });
}

void Reloader::finish(Result<api::ReloadReport> result) {
  // Even freeing a large config takes time.
  thread_.run([unused = std::exchange(plan_, {})] {});
  const Request request = std::move(requests_.front());
  requests_.pop_front();
  if (!request.dry_run) {
    last_worked_ = result.has_value();
    if (result) {
      for (const std::string& change : result->changes) {
        log::info("config: {}", net::printable(change, longest_logged_change));
      }
      log::info("the config is reloaded");
    } else {
      log::error("the config is not reloaded, and nothing has changed: {}", result.error());
    }
  }
  if (!requests_.empty()) read_file();
  request.done(std::move(result));
}

}  // namespace fourmap::control
