// The report of `moa sign --dry-run` and `moa revoke --dry-run`.
#pragma once

#include "control/audit/moa_forecast.hpp"
#include "io/file.hpp"

namespace fourmap::rpki {

/// Prints what the change would do on each PE, given by its socket or a saved snapshot. With none,
/// that is the PE on this machine, if there is one.
Result<> print_forecasts(const control::MoaChange& change, std::vector<std::string> pes);

}  // namespace fourmap::rpki
