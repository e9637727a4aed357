// What fourmapd tells Prometheus and browsers. docs/monitoring.md lists the metrics.
#pragma once

#include "io/monitor.hpp"

namespace fourmap::control {

class Daemon;

io::Monitored monitored(const Daemon& daemon);
std::optional<io::Page> status_page(const Daemon& daemon, std::string_view path,
                                    std::string_view query);

}  // namespace fourmap::control
