// Keeps DPDK's memif driver from unmapping its rings under a worker.
//
// When the peer leaves, the driver marks the port as disconnected and calls `munmap` at once, on
// DPDK's interrupt thread. It has no callback, and does not wait for a burst that has begun. So
// this program has a `munmap` of its own, which on that one thread waits first.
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
