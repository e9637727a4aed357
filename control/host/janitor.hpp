// Removes our routes from Linux: at the start, at the end, and after the daemon was killed.
#pragma once

#include <set>

#include "control/host/config.hpp"
#include "control/host/netlink.hpp"
#include "io/fd.hpp"

namespace fourmap::control::host {

/// Removes the nexthop objects of `protocol`, and its routes in `tables`, and returns how many of
/// both it found. It blocks.
std::size_t remove_own_routes(Netlink& netlink, std::uint8_t protocol,
                              const std::set<std::uint32_t>& tables);

/// Learnt routes lead out of Linux's own interfaces, so nothing ends them with the daemon. The
/// janitor is a small process that waits for the daemon's end, and removes them if it has not.
class Janitor {
 public:
  /// Without a process.
  Janitor() = default;
  /// Call it before any thread is started.
  static Result<Janitor> start(const Config& config);

  /// Any thread may call it.
  void set_needed(bool needed) const;

 private:
  io::Fd socket_;
};

}  // namespace fourmap::control::host
