#include "control/daemon/port_changer.hpp"

#include <future>

#include "control/host/privileges.hpp"
#include "io/log.hpp"

namespace fourmap::control {
namespace {

constexpr std::chrono::seconds time_to_finish{8};

}  // namespace

PortChanger::PortChanger(io::Loop& loop, dataplane::Dataplane& dataplane, Committer& committer,
                         io::Callback ports_changed)
    : dataplane_(dataplane),
      committer_(committer),
      ports_changed_(std::move(ports_changed)),
      thread_(loop, "port-changer") {
  thread_.run(host::keep_privileges_for_ports);
  while (!wait_for_thread(time_to_finish)) continue;
}

PortChanger::~PortChanger() {
  if (wait_for_thread(time_to_finish)) return;
  log::error("a port does not open or close; ending without it");
  std::_Exit(EXIT_FAILURE);
}

bool PortChanger::wait_for_thread(std::chrono::seconds patience) {
  const auto reached = std::make_shared<std::promise<void>>();
  const std::future<void> has_reached = reached->get_future();
  thread_.run([reached] { reached->set_value(); });
  return has_reached.wait_for(patience) == std::future_status::ready;
}

void PortChanger::run(io::Callback work, io::Callback then) {
  thread_.run(std::move(work), [this, then = std::move(then)] {
    ports_changed_();
    then();
  });
}

void PortChanger::finish(const Done& done, Result<> outcome) {
  changing_ = false;
  done(std::move(outcome));
}

void PortChanger::change(const dataplane::Options& wanted, std::function<Result<>()> configure,
                         Done done) {
  changing_ = true;
  const auto close_unused = [this, done] {
    run([this] { dataplane_.end_change(); }, [this, done] { finish(done, {}); });
  };
  const auto apply = [this, close_unused] {
    run([this] { dataplane_.apply_change(); },
        [this, close_unused] { committer_.when_settled(close_unused); });
  };
  const auto begun = std::make_shared<Result<>>();
  run([this, wanted, begun] { *begun = dataplane_.begin_change(wanted); },
      [this, begun, apply, configure = std::move(configure), done = std::move(done)] {
        if (!*begun) return finish(done, *begun);
        const Result<> configured = configure();
        if (configured) return committer_.after_commit(apply);
        run([this] { dataplane_.cancel_change(); },
            [this, done, configured] { finish(done, configured); });
      });
}

void PortChanger::acquire(Done done) {
  const auto outcome = std::make_shared<Result<bool>>(false);
  const auto work = [this, outcome] {
    dataplane_.acquire_ports();
    while (!(*outcome = dataplane_.advance_hand_over()).value_or(true)) {
      std::this_thread::sleep_for(std::chrono::microseconds(200));
    }
  };
  run(work, [outcome, done = std::move(done)] {
    done(*outcome ? Result<>() : std::unexpected(outcome->error()));
  });
}

void PortChanger::repair_if_needed() {
  if (is_busy() || !dataplane_.needs_repair()) return;
  repairing_ = true;
  run([this] { dataplane_.repair(); }, [this] { repairing_ = false; });
}

}  // namespace fourmap::control
