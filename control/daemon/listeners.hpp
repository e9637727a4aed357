// The daemon's own listening sockets: opened at a start, or had from the daemon that runs.
#pragma once

#include "control/config/config.hpp"
#include "control/takeover/successor.hpp"

namespace fourmap::control {

Result<takeover::Listeners> open_listeners(const Config& config);
/// Null if no daemon runs.
Result<std::unique_ptr<takeover::Successor>> greet_running_daemon(Config& config);
/// The socket for metrics is opened anew if the config has moved it.
Result<takeover::Listeners> inherit_listeners(takeover::Listeners offered, const Config& config);
void remove_socket_files(const takeover::Listeners& listeners, const Config& config);

}  // namespace fourmap::control
