// A port on memif. protocol.hpp describes this folder.
#pragma once

#include "dataplane/ports/port.hpp"

namespace fourmap::dataplane {

/// It opens with or without its peer. A `handed` port is not opened until it is wanted.
Result<std::unique_ptr<Port>> open_memif_port(const PortOptions& options, rte_mempool* pool,
                                              const HandedPort* handed = nullptr);

}  // namespace fourmap::dataplane
