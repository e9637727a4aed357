// Gives up what the daemon needed only to start.
#pragma once

#include "control/host/config.hpp"

namespace fourmap::control::host {

/// The process becomes the config's user, if it names one. The calling thread, and those that it
/// starts later, keep the capabilities for routes, neighbours and low ports, and with AF_XDP ports
/// for BPF maps. Other threads keep none. Root also keeps those that it needs for others' files and
/// to run a child as another user.
Result<> drop_privileges(const Config& config);

}  // namespace fourmap::control::host
