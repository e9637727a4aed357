// Takes in what peers say. Rules go to the rule database as they are; of IPv4 routes, the best for
// each prefix becomes a local rule (draft sections 4.1 and 4.2).
#pragma once

#include <absl/functional/function_ref.h>

#include <deque>
#include <functional>

#include "control/bgp/next_hop_tracker.hpp"
#include "control/bgp/saved_path.hpp"
#include "control/bgp/wire/update.hpp"

namespace fourmap::control::bgp {

class Importer {
 public:
  /// Told where the packets for a prefix now go, or that no route for it is usable.
  using BestChanged =
      std::function<void(const net::Ipv4Prefix&, const std::optional<LearntNextHop>&)>;

  /// Told of the routes of customers that are good, though not the best. It may be empty.
  using OthersChanged = std::function<void(const net::Ipv4Prefix&, std::span<const LearntNextHop>)>;

  /// `wake` asks for calls of `step_urgent` and `step_routine`.
  Importer(Rib& rib, BestChanged best_changed, std::function<void()> wake, Resolver resolver = {},
           OthersChanged others_changed = {});
  Importer(const Importer&) = delete;
  Importer& operator=(const Importer&) = delete;
  ~Importer();

  [[nodiscard]] NextHopTracker& next_hops() { return next_hops_; }
  [[nodiscard]] Rib& rib() { return rib_; }

  /// Adds to `update.fault` what only the peer's config can show to be wrong.
  void apply(Neighbour& from, Update& update);
  /// Keeps the peer's routes, as stale ones, until its next session replaces them.
  void mark_stale(Neighbour& from);

  /// Lets `adopt` give the peer stale paths. It must have no session.
  void begin_adoption(Neighbour& from);
  /// Replaces the blocks' adopted paths, of all peers. Each is checked as if it had just come.
  void adopt(std::span<const net::Ipv4Prefix> blocks, std::span<const SavedPaths> paths);

  // These only begin a scan of the peer's routes.
  void drop_stale(Neighbour& from, Family family);
  /// After a change of its filters, of its policy or of our own blocks.
  void refilter(Neighbour& from);
  /// Drops all its routes, and then the neighbour itself.
  void retire(Neighbour& from);
  /// Each returns true if it has more to do. Routes that are lost are urgent, and a changed policy
  /// is routine.
  bool step_urgent();
  bool step_routine();
  /// Takes a step of dropping routes ahead of the scheduler. False if there were none to drop.
  bool drop_some();

 private:
  /// Of one peer's routes, for those that are to be dropped.
  struct Scan {
    PeerNumber peer = 0;
    Family family = Family::ipv4;
    RuleDatabase::Cursor at;
  };

  /// True if it has reached the end.
  bool advance(Scan& scan);
  void rescan_rules(Neighbour& from, const net::Ipv4Prefix& block, bool refilter);
  void rescan_routes(Neighbour& from, const net::Ipv4Prefix& prefix, bool refilter);
  void forget_if_retired(const Neighbour& from);
  /// Runs the filters and policies of the peers that `wanted` accepts on all they sent for a block.
  /// Returns what that cost.
  std::size_t refilter_block(const net::Ipv4Prefix& block,
                             absl::FunctionRef<bool(const Neighbour&)> wanted);
  [[nodiscard]] RuleDatabase::Cursor next_of(const Neighbour& from, Family family,
                                             const RuleDatabase::Cursor& after) const;
  [[nodiscard]] RuleDatabase::Cursor next_of_any(const RuleDatabase::Cursor& after) const;
  [[nodiscard]] RuleDatabase::Cursor next_to_refilter() const;
  void note_validity(const net::Ipv4Prefix& range);
  /// Where the authorisations have changed, runs policies and chooses the best route again.
  void revalidate_some();

  void check_sender(const Neighbour& from, Update& update) const;
  [[nodiscard]] bool has_wrong_first_as(const Neighbour& from, const Attributes& attributes) const;
  /// False if the peer has too many next hops.
  bool announce(Neighbour& from, Family family, std::span<const Nlri> list, Path path,
                const std::optional<net::Ipv6Address>& link_local, const Tunnel& tunnel);
  /// False if they are left out.
  bool adopt(const SavedPaths& paths);
  void withdraw(Neighbour& from, const Routes& routes);
  void offer_rule(Neighbour& from, const Candidate& candidate);
  void withdraw_rule(Neighbour& from, const Candidate& key);
  /// A route with no path is a withdrawal.
  void set_route(Neighbour& from, const net::Ipv4Prefix& prefix, const Ipv4Route& route);
  /// Keeps the rule database's candidate for a blackhole in step with the peer's route.
  void note_blackhole(const Neighbour& from, const net::Ipv4Prefix& prefix, const Ipv4Route& route);
  /// `anew` tells the host and the rules even if the best is the same, as its standing has changed.
  void select(const net::Ipv4Prefix& prefix, const std::optional<BestRoute>& before,
              bool anew = false);
  void tell_of_others(const net::Ipv4Prefix& prefix, std::span<const Ipv4Route* const> routes);
  [[nodiscard]] std::optional<Candidate> rule_of(const net::Ipv4Prefix& prefix,
                                                 const std::optional<BestRoute>& best) const;

  /// Tells the RIB's observers, unless the peer has only said again what they know.
  void note_received(const Neighbour& from, Family family, const net::Ipv4Prefix& block,
                     PathId before, PathId after) const;
  /// The bookkeeping for each route that is stored or let go.
  void hold(Neighbour& from, Family family, PathId path, bool refused);
  void let_go(Neighbour& from, Family family, PathId path, bool refused);
  [[nodiscard]] bool is_stale(const Neighbour& from, PathId path) const {
    return rib_.paths[path].session != from.session;
  }

  Rib& rib_;
  BestChanged best_changed_;
  OthersChanged others_changed_;
  std::function<void()> wake_;
  NextHopTracker next_hops_;
  std::deque<Scan> scans_;
  /// They share one walk, so that a block which a reload moves between two of them has no gap.
  std::set<PeerNumber> refiltering_;
  RuleDatabase::Cursor refiltered_to_;

  bool follows_validity_ = false;  ///< Some policy has matched on it.
  net::Ipv4Set to_revalidate_;     ///< Ranges.
  RuleDatabase::Cursor revalidating_;
  RuleDatabase::Cursor revalidated_to_;
};

}  // namespace fourmap::control::bgp
