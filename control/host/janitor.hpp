// Removes our routes from Linux: at the start, at the end, after the daemon was killed, and while
// it hangs.
#pragma once

#include <chrono>
#include <set>

#include "control/host/config.hpp"
#include "control/host/netlink.hpp"
#include "io/fd.hpp"

namespace fourmap::control::host {

/// Removes the nexthop objects of `protocol`, and its routes in `tables`, and returns how many of
/// both it found. It blocks.
std::size_t remove_own_routes(Netlink& netlink, std::uint8_t protocol,
                              const std::set<std::uint32_t>& tables);

/// Linux drops all routes through an interface that is set down, and tells the routing daemons.
Request link_request(unsigned ifindex, bool up);

/// A small process that acts when the daemon cannot. The two share a page of memory, so neither
/// ever waits for the other.
///
/// Learnt routes lead out of Linux's own interfaces, so nothing ends them with the daemon. The
/// janitor waits for the daemon's end, and removes them if it has not. While the daemon hangs, the
/// janitor keeps the virtual interface down, and if that lasts, asks systemd for a restart.
///
/// It does none of this before `put_in_charge` or after `dismiss`. Any thread may call anything.
class Janitor {
 public:
  struct WorkerStall {
    unsigned worker = 0;
    std::chrono::milliseconds time{};
  };
  struct Shared;

  /// Without a process.
  Janitor();
  /// Call it on the loop's thread, before any other is started.
  static Result<Janitor> start(const Config& config);

  /// Our protocol's routes are now this daemon's, and not those of one that it takes over from.
  /// `virtual_interface` is an index, or 0.
  void put_in_charge(unsigned virtual_interface) const;
  /// They are another daemon's. Returns when the janitor has ended, or after a second if it is
  /// stopped, in which case it ends as it wakes. Routes with a lifetime are no longer renewed.
  void dismiss() const;
  [[nodiscard]] bool dismissed() const;
  /// Whether Linux has learnt routes of ours.
  void set_needed(bool needed) const;

  /// With zero, nothing counts as a hang. Otherwise `beat` is due every `StallMeter::period`.
  void set_hang_time(std::chrono::milliseconds time) const;
  void beat(const WorkerStall& longest) const;
  [[nodiscard]] bool hung() const;
  [[nodiscard]] std::uint64_t hangs() const;
  /// True once for each time that the janitor has set the virtual interface down.
  [[nodiscard]] bool take_downed_interface() const;

  /// Readable once the process has ended. Call `note_end` then.
  [[nodiscard]] int fd() const { return socket_.get(); }
  void note_end() const;

 private:
  io::Fd socket_;
  std::shared_ptr<Shared> shared_;
};

}  // namespace fourmap::control::host
