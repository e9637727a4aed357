// What circuits and floods cost a worker, on the full table.
#pragma once

#include "bench/worker/runner.hpp"

namespace fourmap::bench {

void add_edge_measures(const Direction& direction);

}  // namespace fourmap::bench
