#include "control/host/privileges.hpp"

#include <linux/capability.h>

#include <algorithm>
#include <atomic>
#include <csignal>
#include <filesystem>
#include <thread>

#include "io/fd.hpp"
#include "io/privileges.hpp"
#include "net/try.hpp"

namespace fourmap::control::host {
namespace {

std::atomic<unsigned> threads_done;

/// Capabilities belong to threads, and DPDK has started some of its own. Each is reached by a
/// signal, which is how the C library does it for `setuid`.
void disarm_other_threads() {
  struct sigaction action{};
  action.sa_flags = SA_RESTART;
  action.sa_handler = [](int /*signal*/) {
    const int saved = errno;
    io::keep_only(0);
    errno = saved;
    ++threads_done;
  };
  sigaction(SIGRTMAX, &action, nullptr);
  unsigned told = threads_done;
  std::error_code ignored;
  for (const auto& task : std::filesystem::directory_iterator("/proc/self/task", ignored)) {
    const pid_t thread = std::stoi(task.path().filename());
    if (thread != gettid() && tgkill(getpid(), thread, SIGRTMAX) == 0) ++told;
  }
  // A thread that ends first, or blocks signals, never answers.
  for (int tries = 0; tries < 500 && threads_done < told; ++tries) {
    std::this_thread::sleep_for(std::chrono::milliseconds(1));
  }
}

}  // namespace

Result<> drop_privileges(const Config& config) {
  if (!config.user.empty()) TRY(io::become(config.user));
  const bool xdp = std::ranges::any_of(config.dataplane.ports,
                                       [](auto& port) { return !port.interface.empty(); });
  io::Capabilities kept = io::set_of({CAP_NET_ADMIN, CAP_NET_BIND_SERVICE});
  if (xdp) kept |= io::set_of({CAP_BPF});  // Before Linux 6.5, even to write to a map that is open.
  if (geteuid() == 0) {
    kept |= io::set_of({CAP_SETUID, CAP_SETGID, CAP_KILL, CAP_CHOWN, CAP_DAC_OVERRIDE, CAP_FOWNER});
  }
  disarm_other_threads();
  if (!io::keep_only(kept)) return fail("cannot drop capabilities: {}", io::error_text());
  return {};
}

}  // namespace fourmap::control::host
