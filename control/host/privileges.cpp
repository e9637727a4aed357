#include "control/host/privileges.hpp"

#include <linux/capability.h>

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
std::atomic<io::Capabilities> kept_by_loop;

/// Capabilities belong to threads, and DPDK has started some of its own. Each is reached by a
/// signal, which is how the C library does it for `setuid`.
void disarm_other_threads() {
  struct sigaction action{};
  action.sa_flags = SA_RESTART;
  action.sa_handler = [](int /*signal*/) {
    const int saved = errno;
    const io::Capabilities reserved = io::reserved_capabilities();
    io::keep_only(reserved == 0 ? 0 : reserved | kept_by_loop);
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

void keep_privileges_for_ports() {
  // AF_XDP and packet sockets take the first. Linux pins the pool of an AF_XDP port, and VFIO what
  // it maps, beyond the usual limit of locked memory.
  io::reserve_capabilities(io::set_of({CAP_NET_RAW, CAP_IPC_LOCK}));
}

Result<> drop_privileges(const Config& config) {
  if (!config.user.empty()) TRY(io::become(config.user));
  // Before Linux 6.5, even a write to a map that is open takes CAP_BPF, and any reload may add the
  // first AF_XDP port.
  io::Capabilities kept = io::set_of({CAP_NET_ADMIN, CAP_NET_BIND_SERVICE, CAP_BPF});
  if (geteuid() == 0) {
    kept |= io::set_of({CAP_SETUID, CAP_SETGID, CAP_KILL, CAP_CHOWN, CAP_DAC_OVERRIDE, CAP_FOWNER});
  }
  kept_by_loop = kept;
  disarm_other_threads();
  if (!io::keep_only(kept)) return fail("cannot drop capabilities: {}", io::error_text());
  return {};
}

}  // namespace fourmap::control::host
