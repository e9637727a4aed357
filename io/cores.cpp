#include "io/cores.hpp"

#include <sched.h>

#include <algorithm>
#include <filesystem>
#include <thread>

namespace fourmap::io {
namespace {

cpu_set_t core_set(const std::vector<unsigned>& cores) {
  cpu_set_t set{};
  for (const unsigned core : cores) CPU_SET(core, &set);  // Ignores what does not fit.
  return set;
}

}  // namespace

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

const std::vector<unsigned>& starting_cores() {
  static const std::vector<unsigned> cores = usable_cores();
  return cores;
}

void move_threads(const std::vector<unsigned>& from, const std::vector<unsigned>& to) {
  const cpu_set_t before = core_set(from), after = core_set(to);
  std::error_code ignored;
  for (const auto& task : std::filesystem::directory_iterator("/proc/self/task", ignored)) {
    const pid_t thread = std::stoi(task.path().filename());
    if (cpu_set_t set{};
        sched_getaffinity(thread, sizeof set, &set) == 0 && CPU_EQUAL(&set, &before)) {
      sched_setaffinity(thread, sizeof after, &after);
    }
  }
}

bool confine_to(const std::vector<unsigned>& cores, pthread_t thread) {
  const cpu_set_t set = core_set(cores);
  return pthread_setaffinity_np(thread, sizeof set, &set) == 0;
}

}  // namespace fourmap::io
