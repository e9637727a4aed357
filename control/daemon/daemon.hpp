// control/daemon is the running PE. It owns the data plane and every part of the control plane,
// wires them together, and takes them through start-up, reloads and shutdown. It runs on the
// control loop's thread. No other folder of control/ includes it.
#pragma once

#include "control/api/router.hpp"
#include "control/audit/audit.hpp"
#include "control/daemon/config_printer.hpp"
#include "control/daemon/config_watch.hpp"
#include "control/daemon/configured_rules.hpp"
#include "control/daemon/hang_watch.hpp"
#include "control/daemon/lifecycle.hpp"
#include "control/daemon/port_changer.hpp"
#include "control/daemon/reloader.hpp"
#include "control/rules/blackholes.hpp"
#include "control/rules/local_expiry.hpp"
#include "control/saved/journal.hpp"
#include "control/sflow/agent.hpp"
#include "control/takeover/parts.hpp"

namespace fourmap::control {

namespace takeover {
class Predecessor;
class Successor;
}  // namespace takeover

class Daemon final : public api::Router {
 public:
  static constexpr std::size_t max_taps = 8;

  Daemon(io::Loop& loop, std::filesystem::path file, Config config, host::Janitor janitor = {});

  /// Opens all that needs privileges: the ports, netlink, and BGP's listening sockets. The rest of
  /// the start-up happens when the loop runs.
  Result<> open();
  /// Withdraws our rules and routes, forwards for the drain time, and then stops the loop.
  void shut_down();

  /// Before `open`: the PE is still another daemon's. `in_charge` is called when it has become
  /// ours.
  void follow(takeover::Successor& successor, io::Callback in_charge);
  /// From now on another daemon may take over, which ends this process. `listeners` go to it.
  void await_successors(const takeover::Listeners& listeners);

  void reload(bool dry_run, Reloaded done) { change_config({.dry_run = dry_run}, std::move(done)); }
  /// Whether a change of the config is in progress, or waits for confirmation.
  [[nodiscard]] bool config_is_changing() const { return reloader_ && reloader_->is_changing(); }

  void change_config(api::ConfigChange change, Reloaded done) override;
  std::shared_ptr<const api::PrintedConfig> print_config(bool as_json) override {
    return config_printer_.print(*config_, as_json);
  }
  Result<> set_drained(bool drained) override;
  Blackholes& blackholes() override { return blackholes_; }
  void when_settled(io::Callback callback) override {
    committer_->when_settled(std::move(callback));
  }
  Result<std::shared_ptr<dataplane::Tap>> add_tap(const std::shared_ptr<dataplane::Tap>& tap,
                                                  io::Callback watching) override;

  [[nodiscard]] std::string_view state() const override {
    return handing_over() ? "handing-over" : phase_names[std::size_t(lifecycle_.phase())];
  }
  [[nodiscard]] bool ready() const override { return lifecycle_.phase() == Phase::ready; }
  [[nodiscard]] bool drained() const override {
    return lifecycle_.phase() > Phase::ready && lifecycle_.phase() < Phase::draining;
  }
  [[nodiscard]] const host::Janitor& janitor() const override { return janitor_; }
  [[nodiscard]] const std::string& name() const override { return config_->name; }
  [[nodiscard]] net::UnixTime started() const override { return started_; }
  [[nodiscard]] const std::filesystem::path& file() const override { return file_; }
  [[nodiscard]] bool last_reload_worked() const override { return reloader_->last_worked(); }
  [[nodiscard]] api::ConfigStatus config_status() const override;
  [[nodiscard]] const dataplane::Settings& settings() const override { return config_->pe; }
  [[nodiscard]] const io::Stalls& stalls() const override { return loop_.stalls(); }
  [[nodiscard]] std::optional<net::UnixTime> local_expiry() const override {
    return local_expiry_.get();
  }
  [[nodiscard]] const RuleDatabase& rules() const override { return rules_; }
  [[nodiscard]] const Blackholes& blackholes() const override { return blackholes_; }
  [[nodiscard]] const Audit& audit() const override { return audit_; }
  [[nodiscard]] const rtr::Feed& feed() const override { return feed_; }
  [[nodiscard]] const host::Service& host() const override { return *host_; }
  [[nodiscard]] const dataplane::Dataplane& dataplane() const override { return *dataplane_; }
  [[nodiscard]] std::shared_ptr<const dataplane::Edge> edge() const override { return edge_; }
  [[nodiscard]] const bfd::Service& bfd() const override { return *bfd_; }
  [[nodiscard]] const sflow::Agent& sflow() const override { return sflow_; }
  [[nodiscard]] bgp::Service* bgp() const override { return bgp_.get(); }

 private:
  void enter(Phase phase);
  [[nodiscard]] saved::Parts saved_parts();
  [[nodiscard]] takeover::Parts takeover_parts();
  [[nodiscard]] bool handing_over() const;
  void ask_for_state();
  void take_charge(bool in_order, bool drained, bool interface_was_up);
  [[nodiscard]] bool virtual_interface_is_up() const;
  void become_ready();
  void watch_for_hangs();
  void start_drain_time();
  void first_data_loaded();
  void set_policy();
  void carry_out(const ReloadPlan& plan, const Reloader::Done& done);
  Result<> take_steps(const ReloadPlan& plan);
  [[nodiscard]] ConfigWatch::Stamps files_to_watch() const;
  void follow_ports();
  void await_unresolved();

  io::Loop& loop_;
  std::filesystem::path file_;
  std::shared_ptr<const Config> config_;
  net::UnixTime started_;
  Lifecycle lifecycle_;
  bool exceptions_apply_ = false;
  bool was_ready_ = false;

  // Each needs those before it, to its end.
  host::Janitor janitor_;
  io::Scheduler scheduler_;
  RuleDatabase rules_;
  mutable LocalExpiry local_expiry_{scheduler_, rules_};
  UnusedRuleLog unused_log_{rules_};
  Blackholes blackholes_{loop_, rules_};
  Audit audit_{loop_, scheduler_, rules_};
  std::unique_ptr<dataplane::Dataplane> dataplane_;
  std::shared_ptr<dataplane::Edge> edge_;  ///< Null if the config needs none.
  std::optional<Committer> committer_;
  std::unique_ptr<host::Service> host_;
  std::unique_ptr<bgp::Service> bgp_;
  std::unique_ptr<bfd::Service> bfd_;
  sflow::Agent sflow_{loop_, [this] { return dataplane_->ports(); }};
  rtr::Feed feed_;
  std::optional<saved::Journal> journal_;
  std::optional<PortChanger> port_changer_;
  std::optional<Reloader> reloader_;
  std::optional<ConfigWatch> config_watch_;
  std::optional<HangWatch> hang_watch_;  ///< From when the PE is first ready.
  ConfigPrinter config_printer_{loop_};
  std::shared_ptr<takeover::Predecessor> predecessor_;
  takeover::Successor* successor_ = nullptr;  ///< Until the PE is ours.
  io::Callback in_charge_;
  bool stops_when_in_charge_ = false;

  std::vector<std::shared_ptr<dataplane::Tap>> taps_;
  std::optional<io::Watch> unresolved_watch_;
  io::Timer unresolved_timer_;
  io::Timer port_timer_;
  io::Timer drain_timer_;
};

}  // namespace fourmap::control
