// The other daemon of a take-over, as a pidfd: unlike a number, that never names another process.
#pragma once

#include <poll.h>
#include <sys/syscall.h>

#include <csignal>

#include "io/fd.hpp"

namespace fourmap::control::takeover {

/// It becomes readable when the process has ended, and its descriptors are closed.
inline io::Fd own_process() {
  return io::Fd(static_cast<int>(syscall(SYS_pidfd_open, getpid(), 0)));
}

inline bool has_ended(const io::Fd& process) {
  pollfd wanted{.fd = process.get(), .events = POLLIN};
  return poll(&wanted, 1, 0) > 0;
}

inline void kill_process(const io::Fd& process) {
  syscall(SYS_pidfd_send_signal, process.get(), SIGKILL, nullptr, 0);
}

}  // namespace fourmap::control::takeover
