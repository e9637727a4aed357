// Reads [sflow].
#pragma once

#include "control/config/section.hpp"
#include "control/sflow/config.hpp"

namespace fourmap::control::sflow {

/// `own` is the agent's address unless the section gives another.
std::optional<Config> read_config(const config::Section& root, net::Ipv4Address own);

}  // namespace fourmap::control::sflow
