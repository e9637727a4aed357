// How each configured source of authorisations is reached.
#pragma once

#include "control/rtr/client.hpp"
#include "control/rtr/config.hpp"

namespace fourmap::control::rtr {

/// Our own validator is a cache whose connection starts it, so that the client's retries and
/// time-outs supervise it.
std::vector<Cache> caches_of(const RpkiConfig& config);

}  // namespace fourmap::control::rtr
