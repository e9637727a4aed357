// Drivers allocate DMA memory long after start: an LACP bond when a member first gets its link, and
// any device that is reset or plugged in. By then the daemon has dropped its privileges.
#pragma once

#include "dataplane/api/machine.hpp"

namespace fourmap::dataplane {

/// Call it while the process has its privileges. Returns arguments for the EAL.
std::vector<std::string> provide_for_late_dma(const Options& options, const MemoryPlan& plan);

}  // namespace fourmap::dataplane
