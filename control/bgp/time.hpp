// The time as the speaker is told it. Only `Service` and `Peer` read the clock.
#pragma once

#include <chrono>

namespace fourmap::control::bgp {

using Time = std::chrono::steady_clock::time_point;

}  // namespace fourmap::control::bgp
