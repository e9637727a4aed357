// Takes in what peers say. Rules go to the rule database as they are; of IPv4 routes, the best for
// each prefix becomes a local rule (draft sections 4.1 and 4.2).
#pragma once

#include <deque>
#include <functional>

#include "control/bgp/rib.hpp"
#include "control/bgp/wire/update.hpp"

namespace fourmap::control::bgp {

class Importer {
 public:
  /// Told when another IPv4 route is the best for a prefix, with its next hop, or none is left.
  using BestChanged =
      std::function<void(const net::Ipv4Prefix&, const std::optional<net::IpAddress>&)>;

  /// `wake` asks for calls of `step`.
  Importer(Rib& rib, BestChanged best_changed, std::function<void()> wake)
      : rib_(rib), best_changed_(std::move(best_changed)), wake_(std::move(wake)) {}

  /// Adds to `update.fault` what only the peer's config can show to be wrong.
  void apply(Neighbour& from, Update& update);
  /// Keeps the peer's routes, as stale ones, until its next session replaces them.
  void mark_stale(Neighbour& from);

  // These only begin a scan of the peer's routes.
  void drop_stale(Neighbour& from, Family family);
  /// After a change of its filter or of our own blocks.
  void refilter(Neighbour& from);
  /// Drops all its routes, and then the neighbour itself.
  void retire(Neighbour& from);
  /// Goes on with the scans, each in its turn. True if there is more to do.
  bool step();

 private:
  /// What the checks found in a path, which holds for all of its routes.
  struct Inspection {
    Refusal refusal = Refusal::none;
    std::size_t carried_length = 0;
  };

  struct Scan {
    PeerNumber peer = 0;
    Family family = Family::ipv4;
    bool refilter = false;
    RuleDatabase::Cursor at;
  };

  void start_scan(const Neighbour& from, Family family, bool refilter);
  /// True if it has reached the end.
  bool advance(Scan& scan);
  void rescan_rules(Neighbour& from, const net::Ipv4Prefix& block, bool refilter);
  void rescan_routes(Neighbour& from, const net::Ipv4Prefix& prefix, bool refilter);
  void forget_if_retired(const Neighbour& from);

  [[nodiscard]] Inspection inspect(const Neighbour& from, Family family,
                                   const Attributes& attributes) const;
  [[nodiscard]] bool refuses_route(const Neighbour& from, const net::Ipv4Prefix& prefix) const;
  void check_sender(const Neighbour& from, Update& update) const;
  void announce(Neighbour& from, const Routes& routes, const Update& update);
  void withdraw(Neighbour& from, const Routes& routes);
  void offer_rule(Neighbour& from, const Candidate& candidate);
  void withdraw_rule(Neighbour& from, const Candidate& key);
  /// A route with no path is a withdrawal.
  void set_route(Neighbour& from, const net::Ipv4Prefix& prefix, const Ipv4Route& route);
  void select(const net::Ipv4Prefix& prefix, const std::optional<BestRoute>& before);

  /// The bookkeeping for each route that is stored or let go.
  void hold(Neighbour& from, Family family, PathId path, bool refused);
  void let_go(Neighbour& from, Family family, PathId path, bool refused);
  [[nodiscard]] bool is_stale(const Neighbour& from, PathId path) const {
    return rib_.paths[path].session != from.session;
  }

  Rib& rib_;
  BestChanged best_changed_;
  std::function<void()> wake_;
  std::deque<Scan> scans_;
};

}  // namespace fourmap::control::bgp
