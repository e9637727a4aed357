// Keeps DPDK's memif driver from unmapping its rings under a worker.
//
// When the peer leaves, the driver marks the port as disconnected and calls `munmap` at once, on
// DPDK's interrupt thread. It has no callback, and does not wait for a burst that has begun. So
// this program has a `munmap` of its own, which on that one thread waits first. On every other
// thread, and without a guard, it is the plain system call.
//
// No narrower guard is as safe. The driver is a plug-in that DPDK loads, so the linker's `--wrap`
// does not reach it. Watching the link comes too late, as the driver hears of the peer's end before
// we can. A second mapping of the rings would lie at an address that the driver does not use. And a
// handler for SIGSEGV would have to guess which faults are these, while the range may already be in
// use again.
#pragma once

#include <functional>

namespace fourmap::dataplane {

/// One at a time.
class UnmapGuard {
 public:
  /// `wait` returns when no worker is still in a call that it began before.
  explicit UnmapGuard(std::function<void()> wait);
  UnmapGuard(const UnmapGuard&) = delete;
  UnmapGuard& operator=(const UnmapGuard&) = delete;
  ~UnmapGuard();
};

}  // namespace fourmap::dataplane
