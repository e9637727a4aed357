// A port on a Linux interface: our XDP program, and an AF_XDP socket on each of its queues.
#pragma once

#include "dataplane/ports/port.hpp"

namespace fourmap::dataplane {

class Steering;

/// A `handed` port binds no socket until it is wanted, and then takes over the XDP link.
Result<std::unique_ptr<Port>> open_xdp_port(const PortOptions& options, rte_mempool* pool,
                                            Steering& steering, HandedPort* handed = nullptr);

}  // namespace fourmap::dataplane
