// Gives up what the daemon needed only to start.
#pragma once

#include "control/host/config.hpp"

namespace fourmap::control::host {

/// The calling thread will keep what the caller of `drop_privileges` does, and what it takes to
/// open a port. Call it before that.
void keep_privileges_for_ports();

/// The process becomes the config's user, if it names one. The calling thread, and those that it
/// starts later, keep the capabilities for routes, neighbours, low ports and BPF maps. Other
/// threads keep none. Root also keeps those that it needs for others' files and to run a child as
/// another user.
Result<> drop_privileges(const Config& config);

}  // namespace fourmap::control::host
