// Keeps renewing IPv6 routes that have a lifetime. If the janitor is frozen with the daemon, as by
// the cgroup freezer, only Linux is left to remove our mapping prefixes, and it does so at expiry.
//
// It has a thread of its own, since the loop and `kernel-writer` may each be busy for longer than a
// lifetime. That thread also makes the changes, or a renewal could bring back a withdrawn route.
#pragma once

#include <condition_variable>
#include <mutex>
#include <thread>

#include "control/host/janitor.hpp"

namespace fourmap::control::host {

class RouteLease {
 public:
  /// Warns if Linux looks for expired routes too seldom.
  RouteLease(Netlink netlink, const Janitor& janitor);

  /// Sends `changes` once, and from then on `renewals` ten times a second.
  void update(const Messages& changes, Messages renewals);

 private:
  void run(const std::stop_token& stop);

  Netlink netlink_;
  const Janitor& janitor_;
  std::mutex mutex_;
  std::condition_variable_any changed_;
  Messages changes_;
  Messages renewals_;
  std::jthread thread_;
};

}  // namespace fourmap::control::host
