// Gives up what the daemon needed only to start.
#pragma once

#include "net/result.hpp"

namespace fourmap::control::host {

/// The process becomes `user`, unless that is empty. The calling thread keeps the capabilities for
/// routes, neighbours and low ports, and with `xdp` for BPF maps. Other threads keep none. Root
/// also keeps those that it needs for others' files and to run a child as another user.
Result<> drop_privileges(const std::string& user, bool xdp);

}  // namespace fourmap::control::host
