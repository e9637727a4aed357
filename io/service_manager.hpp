// Tells systemd how a daemon is doing. Without systemd, none of this does anything.
#pragma once

#include "io/loop.hpp"

namespace fourmap::io {

/// Lines as in sd_notify(3), such as `READY=1`.
void notify_service_manager(const std::string& state);

/// Feeds the unit's watchdog for as long as the loop turns.
class Watchdog {
 public:
  explicit Watchdog(Loop& loop);

 private:
  Timer timer_;
};

}  // namespace fourmap::io
