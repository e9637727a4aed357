// control/monitoring is what fourmapd tells Prometheus and browsers; docs/monitoring.md lists the
// metrics. It owns nothing, and reads the `Router` on the control loop's thread at each request.
#pragma once

#include "control/api/router.hpp"
#include "io/monitor.hpp"

namespace fourmap::control {

io::Monitored monitored(const api::Router& router);
std::optional<io::Page> status_page(const api::Router& router, std::string_view path,
                                    std::string_view query);

}  // namespace fourmap::control
