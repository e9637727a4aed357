// The loop's half of noticing a hang. It shows the janitor that the loop turns, and for how long a
// worker has stood still. The janitor acts on that, and this undoes it when the hang is over.
#pragma once

#include "control/host/service.hpp"
#include "control/host/stall_meter.hpp"

namespace fourmap::control {

class HangWatch {
 public:
  /// `changed` hears when a hang begins or ends, if the loop is there to tell.
  HangWatch(io::Loop& loop, const host::Janitor& janitor, const dataplane::Dataplane& dataplane,
            host::Service& host, std::function<void(bool hung)> changed);
  HangWatch(const HangWatch&) = delete;
  HangWatch& operator=(const HangWatch&) = delete;
  ~HangWatch() { janitor_.set_hang_time({}); }

 private:
  void beat();

  const host::Janitor& janitor_;
  const dataplane::Dataplane& dataplane_;
  host::Service& host_;
  std::function<void(bool)> changed_;
  std::map<pid_t, host::StallMeter> workers_;  ///< By thread, since a reload may replace them.
  bool hung_ = false;
  std::uint64_t hangs_told_ = 0;
  io::Timer timer_;
  std::optional<io::Watch> janitors_end_;
};

}  // namespace fourmap::control
