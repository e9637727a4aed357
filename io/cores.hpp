// Which cores a thread may run on.
#pragma once

#include <pthread.h>

#include <vector>

namespace fourmap::io {

/// Those of the calling thread, in order: at least one, and perhaps fewer than the machine has.
std::vector<unsigned> usable_cores();

/// Threads that `thread` starts later inherit the cores. If there is none that it may use, nothing
/// changes and the result is false.
bool confine_to(const std::vector<unsigned>& cores, pthread_t thread = pthread_self());

}  // namespace fourmap::io
