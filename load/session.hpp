// This folder is the load generator, fourmap-bench. A session is one run of it: a test, for each
// direction and size. It owns its ports and buffers, and knows nothing of the PE's tables or
// translation. The main thread runs the session, and each trial starts threads that send and
// receive. With ARP or neighbour discovery, one more thread answers between trials.
#pragma once

#include "load/settings.hpp"

namespace fourmap::load {

/// Prints the results. Fails after them if a row has a fault, which ends the run.
Result<> run_session(const Arguments& given);

/// The command `routes`.
Result<> print_routes(const Arguments& given);

}  // namespace fourmap::load
