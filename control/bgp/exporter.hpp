// All update groups: who belongs to which, and whose turn it is. There is no I/O in here.
#pragma once

#include <algorithm>
#include <deque>

#include "control/bgp/update_group.hpp"

namespace fourmap::control::bgp {

class Exporter {
 public:
  /// `wake` asks for calls of `send_urgent` and `send_routine`.
  Exporter(Rib& rib, std::function<void()> wake) : rib_(rib), wake_(std::move(wake)) {}

  /// The member is good until it leaves.
  GroupMember& join(const Neighbour& neighbour, const Audience& audience, Outlet outlet,
                    PeerCounters& counters);
  void leave(GroupMember& member);
  /// Follows the export filters of the neighbours' configs. `review` is for any other change that
  /// concerns what all are sent.
  void reconfigure(bool review);
  /// The workers now forward by these.
  void note(std::span<const Decision> decisions);
  /// A member has room again, or has been given something to do.
  void wake() const { wake_(); }

  /// Each takes one step, and returns true if there may be more. Withdrawals are urgent.
  /// `send_routine` may be called only when `send_urgent` has nothing to do.
  bool send_urgent();
  bool send_routine();
  [[nodiscard]] std::size_t groups() const { return groups_.size(); }
  [[nodiscard]] bool busy() const { return std::ranges::any_of(groups_, &UpdateGroup::busy); }

 private:
  /// Gives the groups their turns until one has done something.
  bool take_turn(bool (UpdateGroup::*send)());

  Rib& rib_;
  std::function<void()> wake_;
  std::list<UpdateGroup> groups_;
  std::deque<Decision> decisions_;  ///< Those that the groups have not been told of yet.
};

}  // namespace fourmap::control::bgp
