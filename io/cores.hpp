// Which cores a thread may run on.
#pragma once

#include <pthread.h>

#include <vector>

namespace fourmap::io {

/// Those of the calling thread, in order: at least one, and perhaps fewer than the machine has.
std::vector<unsigned> usable_cores();

/// Those that the caller had the first time. Call it before any thread is confined.
const std::vector<unsigned>& starting_cores();

/// Each thread of the process that has exactly the cores `from` gets the cores `to`.
void move_threads(const std::vector<unsigned>& from, const std::vector<unsigned>& to);

/// Threads that `thread` starts later inherit the cores. If there is none that it may use, nothing
/// changes and the result is false.
bool confine_to(const std::vector<unsigned>& cores, pthread_t thread = pthread_self());

}  // namespace fourmap::io
