// Reads the [bgp] section.
#pragma once

#include "control/bgp/config.hpp"
#include "control/config/section.hpp"

namespace fourmap::control::bgp {

/// Empty if there is no [bgp] section.
std::optional<Config> read_config(const config::Section& root);

}  // namespace fourmap::control::bgp
