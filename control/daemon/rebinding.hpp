// Which of the PE's own rules a new config moves to another mapping prefix.
#pragma once

#include "control/bgp/service.hpp"
#include "control/config/config.hpp"
#include "control/rules/forecast.hpp"

namespace fourmap::control {

/// For the rules of the config itself. It reads only its arguments, so any thread may call it.
Rebinding configured_rebinding(const Config& running, const Config& wanted);
/// Adds the rules that are made of peers' routes and of kernel tables. `speaker` and `wanted` must
/// outlive the result.
void add_learnt_rebinding(Rebinding& rebinding, const bgp::Service& speaker,
                          const bgp::Config& running, const bgp::Config& wanted);

}  // namespace fourmap::control
