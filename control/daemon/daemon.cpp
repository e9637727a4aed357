#include "control/daemon/daemon.hpp"

#include "control/takeover/successor.hpp"
#include "dataplane/api/tap.hpp"
#include "io/child.hpp"
#include "io/privileges.hpp"
#include "io/service_manager.hpp"
#include "io/time.hpp"
#include "net/try.hpp"

namespace fourmap::control {
namespace {

using namespace std::chrono_literals;
using Event = Lifecycle::Event;

constexpr auto port_period = 200ms;
/// Bounds the work that a scan of a subnet can cause.
constexpr auto pause_between_requests = 5ms;
/// For the last messages to leave, even without a drain time.
constexpr auto last_words = 50ms;
constexpr auto tap_period = 500ms;
/// A reload that concerns up to about 10,000 blocks reaches the workers in one batch.
constexpr std::size_t steps_of_a_whole_reload = 48;

void pass_over(host::Service& host, const std::set<bfd::Neighbour>& next_hops) {
  std::set<host::GatewayName> gateways;
  for (const bfd::Neighbour& each : next_hops) gateways.emplace(each.address, each.interface);
  host.set_dead_gateways(std::move(gateways));
}

}  // namespace

Daemon::Daemon(io::Loop& loop, std::filesystem::path file, Config config, host::Janitor janitor)
    : loop_(loop),
      file_(std::move(file)),
      config_(std::make_shared<const Config>(std::move(config))),
      started_(io::clock_time()),
      lifecycle_(std::bind_front(&Daemon::enter, this)),
      janitor_(std::move(janitor)),
      scheduler_(loop),
      feed_(loop, scheduler_, rules_, {.loaded = [this] { first_data_loaded(); }}),
      unresolved_timer_(loop),
      port_timer_(loop),
      drain_timer_(loop) {}

Result<> Daemon::open() {
  log::set_level(config_->log_level);
  io::Child::withhold(config_->secret_variables);
  const host::Config& host = config_->host;
  if (!host.user.empty()) TRY(within("dataplane.user", io::find_account(host.user)));
  takeover::Offer nothing;
  takeover::Offer& offer = successor_ != nullptr ? successor_->offer() : nothing;
  dataplane_ = TRY(dataplane::Dataplane::start(host.dataplane, offer.ports));
  edge_ = build_edge(*config_);
  committer_.emplace(loop_, scheduler_, rules_, *dataplane_);
  host_ = TRY(host::Service::start({loop_, scheduler_, rules_, *committer_, janitor_}, host,
                                   dataplane_->ports(),
                                   [this] { lifecycle_.handle(Event::host_loaded); }));
  if (successor_ != nullptr) host_->hold_routes();
  if (config_->bgp) {
    const bgp::Host routes{std::bind_front(&host::Service::watch_routes, host_.get()),
                           std::bind_front(&host::Service::set_route, host_.get()),
                           std::bind_front(&host::Service::watch_next_hop, host_.get()),
                           std::bind_front(&host::Service::unwatch_next_hop, host_.get()),
                           std::bind_front(&host::Service::set_other_routes, host_.get())};
    // The peers must wait for their saved paths, if there may be any.
    const bool held = successor_ != nullptr || !config_->rpki.state_file.empty();
    bgp_ = TRY(bgp::Service::start(loop_, scheduler_, *config_->bgp, rules_, *committer_, routes,
                                   {held, std::move(offer.bgp_listeners)}));
    host_->on_resolution(std::bind_front(&bgp::Service::resolved, bgp_.get()));
  }
  journal_.emplace(loop_, scheduler_, saved_parts());
  journal_->set_state_file(config_->rpki.state_file);
  bfd_ = TRY(bfd::Service::start(
      loop_, successor_ != nullptr ? bfd::Config() : config_->bfd,
      {[this](const bfd::Status& session) { bgp_->follow_bfd(session); },
       std::bind_front(pass_over, std::ref(*host_)), [this] { return janitor_.hung(); }}));
  port_changer_.emplace(loop_, *dataplane_, *committer_, [this] { follow_ports(); });
  reloader_.emplace(loop_, scheduler_, rules_, bgp_.get(), *committer_, file_,
                    std::bind_front(&Daemon::carry_out, this));
  config_watch_.emplace(loop_, std::bind_front(&Daemon::files_to_watch, this),
                        [this] { reload(false, [](auto&& /*logged*/) {}); });

  // From the first batch on, Linux does not get the packets of the domain's blocks.
  committer_->batch().set_settings(config_->pe);
  committer_->batch().set_edge(edge_);
  sflow_.configure(config_->sflow, edge_);
  set_policy();
  log_overrides(config_->policy);
  unresolved_watch_.emplace(loop_, dataplane_->unresolved_fd());
  await_unresolved();
  port_timer_.repeat(port_period, [this] {
    follow_ports();
    if (!handing_over() && successor_ == nullptr) port_changer_->repair_if_needed();
  });
  return {};
}

void Daemon::follow_ports() {
  if (dataplane_->maintain()) host_->set_ports(dataplane_->ports());
}

void Daemon::enter(Phase phase) {
  switch (phase) {
    case Phase::starting:
      break;
    case Phase::waiting_for_data:
      set_configured_rules(rules_, config_->rules);
      feed_.configure(config_->rpki);
      if (successor_ != nullptr) return ask_for_state();
      journal_->restore([this] {
        if (bgp_) bgp_->release();
        journal_->release();
      });
      reloader_->start(config_, edge_);
      break;
    case Phase::ready:
      successor_ != nullptr ? successor_->tables_ready() : become_ready();
      break;
    case Phase::diverting:
      log::warning("draining: BGP asks the peers to send their traffic elsewhere");
      io::notify_service_manager("STATUS=Diverting traffic");
      drain_timer_.cancel();
      bgp_ ? bgp_->set_draining(true, [this] { start_drain_time(); }) : start_drain_time();
      break;
    case Phase::drained:
      log::warning("drained: the mapping prefixes are withdrawn from the IGP");
      io::notify_service_manager("STATUS=Drained");
      host_->offer_to_igp(host::IgpOffer::virtual_address);
      break;
    case Phase::returning:
      log::info("undraining: the mapping prefixes are offered to the IGP again");
      if (bgp_) bgp_->set_draining(true, {});
      host_->offer_to_igp(host::IgpOffer::mapping_prefixes);
      start_drain_time();
      break;
    case Phase::draining:
      log::info("shutting down: withdrawing, then forwarding for {} s", config_->drain_seconds);
      io::notify_service_manager("STOPPING=1");
      hang_watch_.reset();
      journal_->discard();
      if (bgp_) bgp_->shutdown();
      bfd_->shutdown();
      host_->offer_to_igp(host::IgpOffer::nothing);
      start_drain_time();
      break;
    case Phase::stopped:
      loop_.stop();
      break;
  }
}

saved::Parts Daemon::saved_parts() {
  return {rules_, blackholes_, &feed_, bgp_ ? &bgp_->importer() : nullptr};
}

void Daemon::become_ready() {
  io::notify_service_manager("STATUS=Forwarding");
  if (std::exchange(was_ready_, true)) {
    log::info("undrained: the PE is in service");
    if (bgp_) bgp_->set_draining(janitor_.hung(), {});
    return;
  }
  unused_log_.start(config_->rules);
  audit_.review(config_->rules, bgp_ != nullptr);
  host_->offer_to_igp(host::IgpOffer::mapping_prefixes);
  watch_for_hangs();
  if (bgp_) bgp_->set_ready();
  dataplane_->play_captures();
  log::info("fourmapd is ready: {} rules are installed",
            rules_.counts()[std::size_t(State::installed)]);
}

/// While only a worker hangs, BGP can still ask the peers to prefer another PE.
void Daemon::watch_for_hangs() {
  hang_watch_.emplace(loop_, janitor_, *dataplane_, *host_, [this](bool hung) {
    if (bgp_ && ready()) bgp_->set_draining(hung, {});
  });
  janitor_.set_hang_time(std::chrono::milliseconds(config_->hang_ms));
}

void Daemon::start_drain_time() {
  drain_timer_.start(std::chrono::seconds(config_->drain_seconds) + last_words,
                     [this] { lifecycle_.handle(Event::drain_time_over); });
}

void Daemon::change_config(api::ConfigChange change, Reloaded done) {
  if (!handing_over()) return reloader_->request(std::move(change), std::move(done));
  log::error("the config is not reloaded, since a take-over is going on");
  done(fail("a take-over is going on"));
}

/// A reload would be refused during a take-over or a trial, so a change waits until that is over.
ConfigWatch::Stamps Daemon::files_to_watch() const {
  const bool is_busy =
      config_is_changing() || handing_over() || lifecycle_.phase() >= Phase::draining;
  return config_->auto_reload && !is_busy ? reloader_->files() : nullptr;
}

Result<> Daemon::set_drained(bool drained) {
  if (handing_over()) return fail("a take-over is going on");
  if (lifecycle_.phase() < Phase::ready) return fail("fourmapd is not ready yet");
  if (lifecycle_.phase() >= Phase::draining) return fail("fourmapd is shutting down");
  lifecycle_.handle(drained ? Event::drain : Event::undrain);
  return {};
}

api::ConfigStatus Daemon::config_status() const {
  api::ConfigStatus status = reloader_ ? reloader_->status() : api::ConfigStatus();
  status.from_socket = config_->sources->replaced.has_value();
  status.allow_apply = config_->allow_apply;
  return status;
}

/// An exception must not carry addresses that a MOA covers, so all MOAs are in the tables first.
void Daemon::first_data_loaded() {
  committer_->when_settled([this] {
    exceptions_apply_ = true;
    set_policy();
    committer_->when_settled([this] { lifecycle_.handle(Event::data_committed); });
  });
}

void Daemon::set_policy() {
  Policy policy = config_->policy;
  if (!exceptions_apply_) policy.exceptions.clear();
  rules_.set_policy(policy);
}

void Daemon::carry_out(const ReloadPlan& plan, const Reloader::Done& done) {
  if (lifecycle_.phase() >= Phase::draining || !plan.changes_dataplane) {
    return done(take_steps(plan));
  }
  port_changer_->change(
      plan.config->host.dataplane, [this, &plan] { return take_steps(plan); }, done);
}

Result<> Daemon::take_steps(const ReloadPlan& plan) {
  if (lifecycle_.phase() >= Phase::draining) return fail("fourmapd is shutting down");
  const auto before = std::exchange(config_, plan.config);
  io::Child::withhold(config_->secret_variables);
  for (const ReloadStep step : plan.steps) {
    switch (step) {
      case ReloadStep::bgp:
        if (auto done = bgp_->reload(*config_->bgp, plan.sessions); !done) {
          config_ = before;
          return done;
        }
        break;
      case ReloadStep::bfd:
        bfd_->reload(config_->bfd);
        break;
      case ReloadStep::edge:
        edge_ = plan.edge;
        committer_->batch().set_edge(edge_);
        break;
      case ReloadStep::sflow:
        sflow_.configure(config_->sflow, edge_);
        break;
      case ReloadStep::host:
        host_->reload(config_->host, dataplane_->ports());
        break;
      case ReloadStep::log_level:
        log::set_level(config_->log_level);
        break;
      case ReloadStep::settings:
        committer_->batch().set_settings(config_->pe);
        break;
      case ReloadStep::rules:
        set_configured_rules(rules_, config_->rules);
        break;
      case ReloadStep::policy:
        set_policy();
        break;
      case ReloadStep::rpki:
        journal_->set_state_file(config_->rpki.state_file);
        feed_.configure(config_->rpki);
        break;
    }
  }
  log_overrides(config_->policy);
  if (hang_watch_) janitor_.set_hang_time(std::chrono::milliseconds(config_->hang_ms));
  if (was_ready_) audit_.review(config_->rules, bgp_ != nullptr);
  scheduler_.run_now(steps_of_a_whole_reload);
  return {};
}

void Daemon::await_unresolved() {
  unresolved_watch_->while_readable([this] {
    host_->resolve(dataplane_->take_unresolved());
    unresolved_watch_->while_readable({});
    unresolved_timer_.start(pause_between_requests, [this] { await_unresolved(); });
  });
}

Result<std::shared_ptr<dataplane::Tap>> Daemon::add_tap(const std::shared_ptr<dataplane::Tap>& tap,
                                                        io::Callback watching) {
  if (taps_.size() >= max_taps) return fail("{} traces and captures are running already", max_taps);
  taps_.push_back(tap);
  committer_->batch().set_taps(taps_);
  committer_->after_commit(std::move(watching));
  // A client that does not read is never asked for more, so a timer has to look.
  const auto watch = std::make_shared<io::Timer>(loop_);
  watch->repeat(tap_period, [tap, told = std::make_shared<bool>()] {
    if (tap->missed() == 0 || std::exchange(*told, true)) return;
    log::warning("a trace or capture misses packets: its client reads too slowly");
  });
  return std::shared_ptr<dataplane::Tap>(tap.get(), [this, tap, watch](dataplane::Tap*) {
    std::erase(taps_, tap);
    committer_->batch().set_taps(taps_);
  });
}

}  // namespace fourmap::control
