// The daemon's part in a take-over, on either side.
#include "control/daemon/daemon.hpp"
#include "control/takeover/predecessor.hpp"
#include "control/takeover/successor.hpp"
#include "dataplane/api/interface.hpp"

namespace fourmap::control {
namespace {

/// No destructor runs: each would withdraw or remove what is now another process's.
[[noreturn]] void end_at_once(int status) { std::_Exit(status); }

}  // namespace

takeover::Parts Daemon::takeover_parts() {
  return {loop_,       scheduler_,    *committer_,
          *dataplane_, edge_,         *host_,
          janitor_,    *bfd_,         bgp_.get(),
          feed_,       saved_parts(), std::bind_front(&PortChanger::acquire, &*port_changer_)};
}

void Daemon::follow(takeover::Successor& successor, io::Callback in_charge) {
  successor_ = &successor;
  in_charge_ = std::move(in_charge);
  feed_.hold();
}

void Daemon::ask_for_state() {
  const auto in_charge = [this, drained = successor_->offer().drained,
                          was_up = virtual_interface_is_up()](bool in_order) {
    take_charge(in_order, drained, was_up);
  };
  const auto failed = [](const std::string& reason) {
    log::error("the take-over has failed: {}", reason);
    end_at_once(EXIT_FAILURE);
  };
  successor_->start(takeover_parts(), config_->rpki, config_->bfd, {in_charge, failed});
}

bool Daemon::virtual_interface_is_up() const {
  return std::ranges::any_of(dataplane_->ports(), [](const dataplane::PortStatus& port) {
    return port.is_virtual && dataplane::has_carrier(port.interface);
  });
}

void Daemon::take_charge(bool in_order, bool drained, bool interface_was_up) {
  successor_ = nullptr;
  in_charge_();
  if (ready()) become_ready();
  if (drained) {
    lifecycle_.handle(Lifecycle::Event::drain);
    lifecycle_.handle(Lifecycle::Event::drain_time_over);
  }
  host_->release_routes(in_order);
  // The predecessor's janitor has set it down, if that daemon has hung meanwhile.
  if (interface_was_up && !virtual_interface_is_up()) host_->raise_virtual_interface();
  if (bgp_) bgp_->release();
  journal_->release();
  reloader_->start(config_, edge_);
  log::info("this daemon has taken over");
  if (stops_when_in_charge_) shut_down();
}

void Daemon::await_successors(const takeover::Listeners& listeners) {
  const auto may_begin = [this]() -> Result<bool> {
    const Phase phase = lifecycle_.phase();
    if (phase != Phase::ready && phase != Phase::drained) return fail("its state is {}", state());
    if (config_is_changing()) return fail("its config is being reloaded, or is not confirmed");
    // It could not let go of its queues.
    if (janitor_.hung() || std::ranges::count(dataplane_->health().stalled, true) != 0) {
      return fail("a worker has stalled, so it needs a restart");
    }
    if (port_changer_->is_busy()) return fail("it is reopening a port");
    return phase == Phase::drained;
  };
  predecessor_ = std::make_shared<takeover::Predecessor>(
      takeover_parts(), listeners,
      takeover::Predecessor::Handlers{may_begin, [] { end_at_once(EXIT_SUCCESS); }});
}

bool Daemon::handing_over() const { return predecessor_ && predecessor_->busy(); }

void Daemon::shut_down() {
  if (successor_ != nullptr) {
    stops_when_in_charge_ = true;
    if (!successor_->can_give_up()) return;
    successor_->give_up("the new daemon is asked to stop");
    end_at_once(EXIT_FAILURE);
  }
  if (predecessor_) predecessor_->call_off("the daemon is asked to stop");
  lifecycle_.handle(Lifecycle::Event::stop_signal);
}

}  // namespace fourmap::control
