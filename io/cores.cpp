#include "io/cores.hpp"

#include <sched.h>

#include <algorithm>
#include <thread>

namespace fourmap::io {

std::vector<unsigned> usable_cores() {
  cpu_set_t set{};
  // This fails where Linux has room for more cores than the set has.
  const bool known = sched_getaffinity(0, sizeof set, &set) == 0;
  const unsigned guess = std::max(1U, std::thread::hardware_concurrency());
  std::vector<unsigned> cores;
  for (unsigned core = 0; core < CPU_SETSIZE; ++core) {
    if (known ? CPU_ISSET(core, &set) : core < guess) cores.push_back(core);
  }
  return cores;
}

bool confine_to(const std::vector<unsigned>& cores, pthread_t thread) {
  cpu_set_t set{};
  for (const unsigned core : cores) CPU_SET(core, &set);  // Ignores what does not fit.
  return pthread_setaffinity_np(thread, sizeof set, &set) == 0;
}

}  // namespace fourmap::io
