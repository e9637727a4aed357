// Takes in what peers and kernel tables say. Rules go to the rule database as they are; of IPv4
// routes, the best for each prefix becomes a local rule (draft sections 4.1 and 4.2).
#pragma once

#include <functional>

#include "control/bgp/rib.hpp"
#include "control/bgp/wire/update.hpp"

namespace fourmap::control::bgp {

class Importer {
 public:
  /// Told when another IPv4 route is the best for a prefix, with its next hop, or none is left.
  using BestChanged =
      std::function<void(const net::Ipv4Prefix&, const std::optional<net::IpAddress>&)>;

  Importer(Rib& rib, BestChanged best_changed)
      : rib_(rib), best_changed_(std::move(best_changed)) {}

  /// Adds to `update.fault` what only the peer's config can show to be wrong.
  void apply(Neighbour& from, Update& update);
  /// Keeps the peer's routes, as stale ones, until its next session replaces them.
  void mark_stale(Neighbour& from);
  void drop_stale(Neighbour& from, Family family);
  /// Judges the peer's routes again, after a change of its filter or of our own blocks.
  void refilter(Neighbour& from);

  void kernel_route(std::uint32_t table, const net::Ipv4Prefix& prefix, bool present);
  void drop_kernel_routes();

 private:
  /// What the checks found in a path, which holds for all of its routes.
  struct Inspection {
    Refusal refusal = Refusal::none;
    std::size_t carried_length = 0;
  };

  [[nodiscard]] Inspection inspect(const Neighbour& from, Family family,
                                   const Attributes& attributes) const;
  [[nodiscard]] bool refuses_route(const Neighbour& from, const net::Ipv4Prefix& prefix) const;
  void check_sender(const Neighbour& from, Update& update) const;
  void announce(Neighbour& from, const Routes& routes, const Update& update);
  void withdraw(Neighbour& from, const Routes& routes);
  void offer_rule(Neighbour& from, const Candidate& candidate);
  /// A route with no path is a withdrawal.
  void set_route(Neighbour& from, const Ipv4RouteKey& key, const Ipv4Route& route);
  void select(const net::Ipv4Prefix& prefix, const std::optional<BestRoute>& before);

  /// The bookkeeping for each route that is stored or let go.
  void hold(Neighbour& from, Family family, PathId path, bool refused);
  void let_go(Neighbour& from, Family family, PathId path, bool refused);
  [[nodiscard]] bool is_stale(const Neighbour& from, PathId path) const {
    return rib_.paths[path].session != from.session;
  }

  Rib& rib_;
  BestChanged best_changed_;
};

}  // namespace fourmap::control::bgp
