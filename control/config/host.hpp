// Reads [dataplane], [[port]] and [virtual-interface].
#pragma once

#include "control/config/section.hpp"
#include "control/host/config.hpp"

namespace fourmap::control::host {

/// Looks at the text alone, not at the machine. A config without ports is fine.
Config read_config(const config::Section& root);

/// The keys whose change from `running` to `wanted` a reload cannot apply.
Result<> succeed(const Config& running, Config& wanted);
std::vector<std::string> needs_restart(const Config& running, const Config& wanted);

}  // namespace fourmap::control::host
