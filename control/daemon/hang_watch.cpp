#include "control/daemon/hang_watch.hpp"

#include "io/log.hpp"

namespace fourmap::control {

HangWatch::HangWatch(io::Loop& loop, const host::Janitor& janitor,
                     const dataplane::Dataplane& dataplane, host::Service& host,
                     std::function<void(bool)> changed)
    : janitor_(janitor),
      dataplane_(dataplane),
      host_(host),
      changed_(std::move(changed)),
      timer_(loop) {
  if (janitor.fd() < 0) return;
  timer_.repeat(host::StallMeter::period, [this] { beat(); });
  janitors_end_.emplace(loop, janitor.fd());
  janitors_end_->while_readable([this] {
    janitors_end_.reset();
    janitor_.note_end();
    if (janitor_.dismissed()) return;
    log::error("the janitor has ended: until a restart, a hang or a crash leaves routes in Linux");
  });
}

void HangWatch::beat() {
  const auto now = io::Clock::now();
  const std::vector<dataplane::Pulse> pulses = dataplane_.pulses();
  std::erase_if(workers_, [&](const auto& each) {
    return std::ranges::count(pulses, each.first, &dataplane::Pulse::thread) == 0;
  });
  host::Janitor::WorkerStall longest;
  for (unsigned index = 0; index < pulses.size(); ++index) {
    const pid_t thread = pulses[index].thread;
    if (thread == 0) continue;
    auto& meter = workers_.try_emplace(thread, host::StallMeter::Turns::always_short).first->second;
    const auto stall =
        meter.observe(now, pulses[index].polls, [=] { return host::ThreadActivity::of(thread); });
    if (stall > longest.time) longest = {index, stall};
  }
  janitor_.beat(longest);
  if (janitor_.dismissed()) return;

  const bool hung = janitor_.hung();
  if (std::exchange(hung_, hung) != hung) changed_(hung);
  if (hung) return;
  if (janitor_.take_downed_interface()) host_.raise_virtual_interface();
  if (const auto hangs = janitor_.hangs(); std::exchange(hangs_told_, hangs) != hangs) {
    log::info("the hang is over: the PE returns");
  }
}

}  // namespace fourmap::control
