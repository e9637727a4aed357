#include "io/service_manager.hpp"

#include <systemd/sd-daemon.h>

namespace fourmap::io {

void notify_service_manager(const std::string& state) { sd_notify(0, state.c_str()); }

Watchdog::Watchdog(Loop& loop) : timer_(loop) {
  std::uint64_t microseconds = 0;
  if (sd_watchdog_enabled(0, &microseconds) <= 0) return;
  timer_.repeat(std::chrono::microseconds(microseconds / 4),
                [] { notify_service_manager("WATCHDOG=1"); });
}

}  // namespace fourmap::io
