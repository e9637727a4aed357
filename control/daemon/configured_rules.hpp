// Puts what the config says into the rule database.
#pragma once

#include "control/config/config.hpp"
#include "control/rules/database.hpp"

namespace fourmap::control {

/// Replaces the local and static rules of the config before it, and the policy. Until RPKI data is
/// `loaded`, an invalid rule would pass for not-found, so exceptions rescue nothing.
void apply_config(RuleDatabase& rules, const Config& config, bool loaded);

/// RFC 8416 overrides are easily forgotten, so each start and reload names them.
void log_overrides(const Policy& policy);

/// The earliest end of an authorisation on which a local block rests, configured or learnt.
std::optional<net::UnixTime> local_expiry(const RuleDatabase& rules);

}  // namespace fourmap::control
