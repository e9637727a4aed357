// Reads [[bgp.policy]].
#pragma once

#include "control/bgp/policy.hpp"
#include "control/config/section.hpp"

namespace fourmap::control::bgp {

using Policies = std::map<std::string, PolicyRef>;

Policies read_policies(const config::Section& bgp);
/// The policy that a peer names under `key`, or none.
PolicyRef find_policy(const config::Section& peer, std::string_view key, const Policies& policies);

}  // namespace fourmap::control::bgp
