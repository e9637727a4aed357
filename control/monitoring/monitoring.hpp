// control/monitoring is what fourmapd tells Prometheus and browsers; docs/monitoring.md lists the
// metrics. It owns only the rates that the status page shows, and reads the `Router` on the control
// loop's thread.
#pragma once

#include "control/api/router.hpp"
#include "io/monitor.hpp"

namespace fourmap::control {

/// The status page's history is recorded for as long as the result lives.
io::Monitored monitored(io::Loop& loop, const api::Router& router);
/// Empty if the workers count nothing by circuit.
io::Page::Rest edge_metrics(const api::Router& router);

}  // namespace fourmap::control
