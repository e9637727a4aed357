// The sessions that are sent the same UPDATEs. Policy is applied, and each UPDATE encoded, once for
// them all.
//
// The group keeps one Adj-RIB-Out. A member that is in step has been sent exactly that, less its
// own routes. One that has just joined, or reads too slowly, lags: it remembers what it was last
// told of the blocks that have changed since, and catches up on its own when it has room. So a slow
// peer costs at most one note for each block, is sent only the latest state, and delays no other.
#pragma once

#include <list>
#include <memory>

#include "control/bgp/export_policy.hpp"
#include "control/bgp/status.hpp"

namespace fourmap::control::bgp {

/// The sending side of a session.
struct Outlet {
  std::function<std::size_t()> queued;  ///< Octets that the kernel has not taken yet.
  std::function<void(net::ByteView)> write;
};

/// A walk of a table that may change meanwhile.
struct TableWalk {
  bool active = false;
  RuleDatabase::Cursor at;
};

class UpdateGroup;

/// One family of one session.
struct GroupMember {
  const Neighbour& neighbour;
  Outlet outlet;
  PeerCounters& counters;
  /// What it holds of the blocks in `behind`, which differs from the group's.
  AdjRibOut told;
  net::Ipv4Set behind;
  net::Ipv4Set urgent;  ///< Those among them that should go first.

  UpdateGroup* group = nullptr;
  TableWalk walk{.active = true};  ///< Sends the whole table.
  bool first_walk = true;          ///< It holds nothing beyond `walk.at`.
  bool walk_again = false;
  bool end_allowed = false;  ///< The End-of-RIB may go, once all is sent.
  bool end_sent = false;
  std::size_t routes = 0;

  [[nodiscard]] bool lags() const { return walk.active || !behind.empty(); }
  /// Sends everything again (RFC 2918).
  void refresh() { walk.active ? void(walk_again = true) : void(walk = {.active = true}); }
};

class UpdateGroup {
 public:
  using Members = std::list<GroupMember>;

  /// Begins with a walk over the whole table.
  UpdateGroup(Rib& rib, Audience audience);
  /// For members of `original` whose filter changes. Both wait until its Adj-RIB-Out is copied.
  UpdateGroup(UpdateGroup& original, ExportFilter filter);
  UpdateGroup(const UpdateGroup&) = delete;
  UpdateGroup& operator=(const UpdateGroup&) = delete;
  ~UpdateGroup() = default;

  [[nodiscard]] const Audience& audience() const { return audience_; }
  [[nodiscard]] Members& members() { return members_; }
  GroupMember& join(const Neighbour& neighbour, Outlet outlet, PeerCounters& counters);
  void leave(GroupMember& member);
  /// Moves a member over from the original.
  void take(GroupMember& member);
  void set_filter(ExportFilter filter);
  /// Looks at every block again, after a change of policy.
  void review();
  void note(const Decision& decision);

  /// Each takes one step, and returns false if it has nothing to do until something changes or a
  /// member has room.
  bool send_urgent();
  bool send_routine();
  /// What the member holds of a block, and the next block of which it may hold something.
  [[nodiscard]] AdvertisedList sent_to(const GroupMember& member,
                                       const net::Ipv4Prefix& block) const;
  [[nodiscard]] RuleDatabase::Cursor next_sent_to(const GroupMember& member,
                                                  const RuleDatabase::Cursor& after) const;
  /// Some member has not been sent all that it should hold.
  [[nodiscard]] bool busy() const;
  /// It has no members, and holds nothing any more.
  [[nodiscard]] bool finished() const;

 private:
  [[nodiscard]] bool frozen() const { return original_ != nullptr || copies_ > 0; }
  [[nodiscard]] const AdjRibOut& sent() const {
    return original_ != nullptr ? original_->table_ : table_;
  }
  /// The only member, or 0. Its own routes need not be in the Adj-RIB-Out.
  [[nodiscard]] PeerNumber sole_member() const;
  [[nodiscard]] RuleDatabase::Cursor next_block(const RuleDatabase::Cursor& after) const;
  void copy_some();
  bool dismantle_some();
  /// Applies the policy to the blocks that `next` gives, and tells the members that are in step.
  void advance(bool urgent, const std::function<RuleDatabase::Cursor()>& next);
  void note_lag(GroupMember& member, const net::Ipv4Prefix& block, const AdvertisedList& before,
                const AdvertisedList& after, bool urgent) const;
  void catch_up(GroupMember& member, bool only_urgent);
  bool send_ends_of_rib();

  Rib& rib_;
  Audience audience_;
  Members members_;
  AdjRibOut table_;

  net::Ipv4Set urgent_;
  net::Ipv4Set routine_;
  RuleDatabase::Cursor last_routine_;
  TableWalk walk_;
  /// Blocks that the walk found on their way to the workers. The End-of-RIB waits for them.
  net::Ipv4Set awaited_;
  net::Ipv4Set urgent_when_committed_;
  std::size_t turn_ = 0;

  UpdateGroup* original_ = nullptr;   ///< While it is copied, from `walk_.at` on.
  unsigned copies_ = 0;               ///< Those that are being made of this group.
  std::vector<AdjRibOut> abandoned_;  ///< By members that left.
};

}  // namespace fourmap::control::bgp
