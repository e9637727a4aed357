// Keeps the RIB's next hops resolved (RFC 4271 section 9.1.2.1), each once for all its routes.
//
// The host knows the links, and the routes of Linux and the config. A next hop that is on no link
// may also be reached by one of BGP's own routes, if that route's next hop is on a link. Such a
// route need not be the best for its prefix, so no choice of a best route changes any resolution,
// and none can oscillate.
#pragma once

#include <functional>
#include <set>

#include "control/bgp/rib.hpp"

namespace fourmap::control::bgp {

/// The host tells of later changes, for as long as a next hop is watched.
struct Resolver {
  std::function<Resolution(const LearntNextHop&)> watch = [](const auto&) {
    return Resolution{.link = 1};
  };
  std::function<void(const LearntNextHop&)> unwatch = [](const auto&) {};
};

class NextHopTracker {
 public:
  static constexpr std::size_t most_for_a_peer = 16384;
  using Concerned = std::function<void(const net::Ipv4Prefix& prefix, NextHopId next_hop)>;

  /// `wake` asks for calls of `step`.
  NextHopTracker(Rib& rib, Resolver resolver, std::function<void()> wake)
      : rib_(rib), resolver_(std::move(resolver)), wake_(std::move(wake)) {}

  /// Takes a reference. 0 if the peer has too many.
  NextHopId acquire(Neighbour& from, const net::IpAddress& address,
                    const std::optional<net::Ipv6Address>& link_local);
  void release(Neighbour& from, NextHopId id);

  void resolved(const LearntNextHop& next_hop, const Resolution& resolution);
  /// The peer's address is on a link, and so are its link-local next hops.
  void set_link(Neighbour& from, const Resolution& address);
  /// The routes to the prefix have changed.
  void note_routes(const net::Ipv4Prefix& prefix);

  /// Names some routes whose next hop has changed. False if there was nothing to do.
  bool step(const Concerned& concerned);

 private:
  void watch(NextHopId id, unsigned peers_link);
  void unwatch(NextHopId id);
  void set_by_host(NextHopId id, const Resolution& resolution);
  /// True if the result differs from the last.
  bool resolve(NextHopId id);
  /// The next hop of the best route to exactly `prefix` that can resolve another, or 0.
  [[nodiscard]] NextHopId direct_route(const net::Ipv4Prefix& prefix, PeerRole role) const;

  Rib& rib_;
  Resolver resolver_;
  std::function<void()> wake_;
  std::set<std::pair<LearntNextHop, NextHopId>> watched_;
  std::set<std::pair<PeerNumber, NextHopId>> by_peer_;
  std::set<std::pair<net::Ipv4Address, NextHopId>> indirect_;
  std::set<NextHopId> marked_;
  std::map<NextHopId, RuleDatabase::Cursor> walks_;
  NextHopId last_walk_ = 0;
};

}  // namespace fourmap::control::bgp
