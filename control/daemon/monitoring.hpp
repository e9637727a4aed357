// What fourmapd tells Prometheus. docs/monitoring.md lists the metrics.
#pragma once

#include "io/monitor.hpp"

namespace fourmap::control {

class Daemon;

io::Monitored monitored(const Daemon& daemon);

}  // namespace fourmap::control
