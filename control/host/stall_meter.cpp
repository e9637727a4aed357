#include "control/host/stall_meter.hpp"

#include <unistd.h>

#include <algorithm>
#include <fstream>
#include <sstream>
#include <utility>

#include "net/result.hpp"

namespace fourmap::control::host {

/// proc_pid_stat(5): the state follows the name, which may hold any character.
ThreadActivity ThreadActivity::of(pid_t thread) {
  constexpr int fields_between_state_and_times = 10;
  std::string line;
  std::getline(std::ifstream(fmt::format("/proc/{0}/task/{0}/stat", thread)), line);
  std::istringstream fields(line.substr(line.rfind(')') + 1));
  char state = 0;
  fields >> state;
  for (int field = 0; field < fields_between_state_and_times; ++field) fields >> line;
  long user = 0;
  long system = 0;
  fields >> user >> system;
  return {state == 'R', std::chrono::milliseconds((user + system) * 1000 / sysconf(_SC_CLK_TCK))};
}

std::chrono::milliseconds StallMeter::observe(Clock::time_point now, std::uint64_t progress,
                                              const std::function<ThreadActivity()>& activity) {
  // An observer that comes late may have been paused with the thread, as in a virtual machine.
  const auto elapsed = std::min<Clock::duration>(now - std::exchange(observed_, now), 2 * period);
  if (std::exchange(progress_, progress) != progress) {
    cpu_time_.reset();
    stall_ = {};
    return {};
  }
  const auto [runnable, cpu_time] = activity();
  const Clock::duration used = cpu_time - std::exchange(cpu_time_, cpu_time).value_or(cpu_time);
  const auto spun = turns_ == Turns::always_short ? std::min(used, elapsed) : Clock::duration();
  stall_ += runnable ? std::max(spun, elapsed / patience) : elapsed;
  return std::chrono::duration_cast<std::chrono::milliseconds>(stall_);
}

}  // namespace fourmap::control::host
