#include "control/daemon/reloader.hpp"

#include <algorithm>

#include "dataplane/api/machine.hpp"
#include "io/cores.hpp"
#include "net/try.hpp"

namespace fourmap::control {

using api::ChangeAction;

namespace {

/// More than the API can have clients, so only signals get here, and for those the last will do.
constexpr std::size_t most_waiting_reloads = 128;
/// One change may be a whole ACL, of a megabyte.
constexpr std::size_t longest_logged_change = 2000;

void log_outcome(const api::ConfigChange& change, const Result<api::ReloadReport>& result) {
  const bool rollback = change.action == ChangeAction::rollback;
  if (!result) {
    if (rollback) return log::error("the config is not rolled back: {}", result.error());
    if (change.action == ChangeAction::confirm) {
      return log::error("the change is not confirmed: {}", result.error());
    }
    return log::error("the config is not {}, and nothing has changed: {}",
                      change.action == ChangeAction::apply ? "applied" : "reloaded",
                      result.error());
  }
  for (const std::string& line : result->changes) {
    log::info("config: {}", net::printable(line, longest_logged_change));
  }
  if (rollback) return log::warning("the config is rolled back to the last confirmed one");
  if (change.action == ChangeAction::confirm) return log::info("the change is confirmed");
  log::info("the config is {}",
            change.action == ChangeAction::apply ? "applied from the socket" : "reloaded");
  if (change.confirm_within == 0) return;
  log::warning("the change is rolled back unless it is confirmed within {} s",
               change.confirm_within);
}

}  // namespace

std::shared_ptr<dataplane::Edge> build_edge(const Config& config, const dataplane::Edge* running,
                                            unsigned running_workers) {
  if (!config.edge.enabled) return nullptr;
  // Workers that are too many stop only after they have got it.
  return dataplane::Edge::build(config.edge,
                                std::max(config.host.dataplane.workers, running_workers), running);
}

Result<ReloadPlan> ReloadPlan::make(const Config& running, Config wanted,
                                    std::shared_ptr<dataplane::Edge> running_edge) {
  TRY(succeed(running, wanted));
  if (const auto keys = needs_restart(running, wanted); !keys.empty()) {
    return fail("a change of {} needs a restart", fmt::join(keys, ", "));
  }
  ReloadPlan plan{.changes = differences(running, wanted),
                  .rebinding = configured_rebinding(running, wanted)};
  const dataplane::Options &now = running.host.dataplane, &next = wanted.host.dataplane;
  plan.changes_dataplane = now != next;
  if (plan.changes_dataplane) {
    const dataplane::Machine machine("/sys", io::starting_cores());
    if (const auto fault = machine.check_to_run(next, now)) return fail("{}", fault->to_string());
    plan.ports = port_changes(now, next);
  }
  if (running.bgp) plan.sessions = TRY(bgp::plan_sessions(*running.bgp, *wanted.bgp));
  const auto step_if_changed = [&](ReloadStep step, auto Config::* part) {
    if (running.*part != wanted.*part) plan.steps.push_back(step);
  };
  step_if_changed(ReloadStep::bgp, &Config::bgp);
  step_if_changed(ReloadStep::bfd, &Config::bfd);
  plan.edge = std::move(running_edge);
  const bool new_edge = running.edge != wanted.edge || next.workers > now.workers;
  if (new_edge) {
    plan.edge = build_edge(wanted, plan.edge.get(), now.workers);
    plan.steps.push_back(ReloadStep::edge);
  }
  if (running.sflow != wanted.sflow || new_edge) plan.steps.push_back(ReloadStep::sflow);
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
      thread_(loop, "config-reader"),
      confirmation_(loop, thread_, file_, [this] { enqueue({{ChangeAction::rollback}}); }) {}

void Reloader::start(std::shared_ptr<const Config> running, std::shared_ptr<dataplane::Edge> edge) {
  running_ = std::move(running);
  edge_ = std::move(edge);
  files_ = running_->files_at_start;
  confirmation_.start(running_);
  if (!requests_.empty()) begin();
}

void Reloader::request(api::ConfigChange change, api::Router::Reloaded done) {
  if (requests_.size() >= most_waiting_reloads) return done(fail("too many reloads are waiting"));
  enqueue({std::move(change), std::move(done)});
}

bool Reloader::is_changing() const {
  return confirmation_.is_waiting() ||
         std::ranges::any_of(requests_, [](const Request& each) { return !each.change.dry_run; });
}

void Reloader::enqueue(Request request) {
  requests_.push_back(std::move(request));
  if (running_ && requests_.size() == 1) begin();
}

void Reloader::begin() {
  const auto& [change, done] = requests_.front();
  if (!done) {
    // A request before this one may have confirmed the change, or given it more time.
    if (!confirmation_.is_overdue()) return next();
    log::warning("the change was not confirmed in time: rolling back");
  }
  if (change.action == ChangeAction::apply && !running_->allow_apply) {
    return finish(fail("set control.allow-apply = true in the config file, and reload"));
  }
  if (const auto admitted = confirmation_.admit(change); !admitted) {
    return finish(std::unexpected(admitted.error()));
  }
  change.action == ChangeAction::confirm ? confirm() : read_file();
}

std::function<Result<Config>()> Reloader::reader_for(
    const api::ConfigChange& change, std::shared_ptr<config::FileStamps> stamps) const {
  if (change.action == ChangeAction::rollback) {
    return [confirmed = confirmation_.confirmed()] { return *confirmed; };
  }
  if (change.action == ChangeAction::apply) {
    return [text = change.text, file = file_, running = running_] {
      return load_applied_config(text, file, running->grants);
    };
  }
  return [file = file_, check = confirmation_.check(change), stamps = std::move(stamps),
          is_watched = running_->auto_reload]() -> Result<Config> {
    Config wanted = TRY(load_config(file, stamps.get()));
    // Half may be of one version of a ConfigMap, and half of the next. The watch tries again.
    if (is_watched && stamps->again() != *stamps)
      return fail("its files changed as they were read");
    TRY(check(wanted));
    return wanted;
  };
}

void Reloader::read_file() {
  const auto plan = std::make_shared<Result<ReloadPlan>>();
  const auto stamps = std::make_shared<config::FileStamps>();
  const auto make_plan = [read = reader_for(requests_.front().change, stamps), running = running_,
                          edge = edge_]() -> Result<ReloadPlan> {
    return ReloadPlan::make(*running, TRY(read()), edge);
  };
  thread_.run(
      [plan, make_plan] { *plan = make_plan(); },
      [this, plan, stamps] {
        const api::ConfigChange& change = requests_.front().change;
        if (change.action == ChangeAction::reload && !change.dry_run) files_ = stamps;
        if (!*plan) return abandon(plan->error());
        plan_ = std::move(**plan);
        if (speaker_ != nullptr) {
          add_learnt_rebinding(plan_.rebinding, *speaker_, *running_->bgp, *plan_.config->bgp);
          speaker_->add_limit_changes(*plan_.config->bgp, plan_.sessions);
        }
        report_ = {.changes = plan_.changes, .sessions = plan_.sessions, .ports = plan_.ports};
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
  const api::ConfigChange& change = requests_.front().change;
  if (change.dry_run) return finish(std::move(report_));
  confirmation_.prepare(change, *plan_.config, [this](const Result<>& stored) {
    stored ? carry_out() : abandon(stored.error());
  });
}

void Reloader::carry_out() {
  carry_out_(plan_, [this](const Result<>& done) {
    if (!done) return abandon(done.error());
    std::swap(running_, plan_.config);
    std::swap(edge_, plan_.edge);
    confirmation_.carried_out(requests_.front().change, running_, [this] {
      committer_.when_settled([this] { finish(std::move(report_)); });
    });
  });
}

void Reloader::confirm() {
  confirmation_.prepare(requests_.front().change, *running_, [this](const Result<>& stored) {
    if (!stored) return abandon(stored.error());
    confirmation_.carried_out(requests_.front().change, running_,
                              [this] { finish(api::ReloadReport()); });
  });
}

void Reloader::abandon(const std::string& error) {
  confirmation_.abandon(requests_.front().change, error,
                        [this, error] { finish(std::unexpected(error)); });
}

void Reloader::finish(Result<api::ReloadReport> result) {
  // Even freeing a large config takes time.
  thread_.run([unused = std::exchange(plan_, {})] {});
  const api::ConfigChange& change = requests_.front().change;
  if (!change.dry_run) {
    const bool reads =
        change.action == ChangeAction::reload || change.action == ChangeAction::apply;
    if (reads) last_worked_ = result.has_value();
    log_outcome(change, result);
  }
  const auto done = std::move(requests_.front().done);
  next();
  if (done) done(std::move(result));
}

void Reloader::next() {
  requests_.pop_front();
  if (!requests_.empty()) timer_.start({}, [this] { begin(); });
}

}  // namespace fourmap::control
