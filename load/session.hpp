// One run of fourmap-bench: a test, for each direction and size.
#pragma once

#include "load/settings.hpp"

namespace fourmap::load {

/// Prints the results. Fails after them if a row has a fault, which ends the run.
Result<> run_session(const Arguments& given);

}  // namespace fourmap::load
