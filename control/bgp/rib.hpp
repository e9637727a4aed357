// All that the speaker knows, shared by import and export.
//
// Mapping rules are not here: the rule database holds each received rule once, with the number of
// its path as the tag.
#pragma once

#include <map>

#include "control/bgp/config.hpp"
#include "control/bgp/path.hpp"
#include "control/bgp/time.hpp"
#include "control/rules/database.hpp"
#include "control/rules/next_hop.hpp"
#include "net/prefix_multimap.hpp"
#include "net/sparse_index.hpp"

namespace fourmap::control::bgp {

using PeerNumber = std::uint16_t;

/// Kernel tables offer rules under numbers from here on. Peers count from 1, and keep
/// their numbers until the last of their routes has gone.
inline constexpr PeerNumber first_kernel_number = UINT16_MAX - kernel_table_limit;

/// Among local rules for one block. Those of the config have rank 0.
inline constexpr std::uint64_t kernel_rank = 1;
inline constexpr std::uint64_t best_learnt_rank = 2;

struct RouteCounts {
  std::size_t held = 0;
  std::size_t refused = 0;
  std::size_t stale = 0;
};

/// Whether a peer's stale paths have lived through a restart of ours, and what they were before it.
enum class Adoption : std::uint8_t { none, of_live_paths, of_stale_paths };

/// A peer, as far as routing goes.
struct Neighbour {
  PeerNumber number = 0;
  PeerConfig config;
  net::Ipv4Address identifier;
  /// Routes whose path names another session than this are stale.
  std::uint32_t session = 0;
  /// Routes of the sessions before this one are being removed.
  PerFamily<std::uint32_t> oldest_kept;
  Time stale_until = Time::max();
  Adoption adoption = Adoption::none;  ///< Until its next session begins.
  PerFamily<RouteCounts> counts;
  net::Ipv4Index prefixes;  ///< Of its IPv4 routes.
  std::size_t next_hops = 0;
  unsigned link = 0;  ///< The interface that its address was last on, or 0.
  bool link_is_port = false;
  bool retired = false;  ///< It has left the config.

  [[nodiscard]] bool has_stale() const {
    return counts[Family::ipv4].stale + counts[Family::mapping].stale > 0;
  }
  [[nodiscard]] bool loses_all(Family family) const {
    return oldest_kept[family] == session && counts[family].stale == counts[family].held;
  }
};

struct Ipv4Route {
  PathId path = no_path;
  std::uint32_t path_id = 0;
  PeerNumber peer = 0;
  bool refused : 1 = false;
  bool blackhole : 1 = false;
  mutable bool best = false;

  /// It may become the best route. A blackhole leads nowhere, and displaces nothing.
  [[nodiscard]] bool contends() const { return !refused && !blackhole; }
};

/// As one peer names it.
struct NextHop {
  PeerNumber peer = 0;
  net::IpAddress address;
  std::optional<net::Ipv6Address> link_local;

  bool operator==(const NextHop&) const = default;
  template <class H>
  friend H AbslHashValue(H state, const NextHop& next_hop) {
    return H::combine(std::move(state), next_hop.peer, next_hop.address,
                      next_hop.link_local.value_or(net::Ipv6Address()));
  }
};

struct NextHopState {
  LearntNextHop watched;
  Resolution by_host;
  // With BGP's own routes counted too.
  Usability usability = Usability::unresolved;
  LearntNextHop forwarding;
  net::Ipv4Index prefixes;
};

/// The best route for a prefix. If its next hop is not usable, no other's is.
struct BestRoute {
  PeerNumber peer = 0;
  PathId path = no_path;

  bool operator==(const BestRoute&) const = default;
};

struct Rib {
  Config config;
  RuleDatabase& rules;
  PathStore paths;
  std::map<PeerNumber, Neighbour> neighbours;
  net::Ipv4Multimap<Ipv4Route> ipv4;
  net::Interner<NextHop, NextHopState> next_hops;
  bool starting = false;  ///< The workers do not have the first RPKI data yet.
  bool draining = false;  ///< All that leads to this PE is announced as a last resort.
  /// Told of each block for which a peer's path comes or goes.
  Observers<net::Ipv4Prefix> received;

  [[nodiscard]] const NextHopState& next_hop_of(PathId path) const {
    return next_hops.data(paths[path].next_hop_id);
  }
  [[nodiscard]] bool is_resolved(PathId path) const {
    return next_hop_of(path).usability < Usability::unresolved;
  }
  [[nodiscard]] PathId as_received(PathId path) const {
    return paths[path].received != no_path ? paths[path].received : path;
  }
  [[nodiscard]] bool in_other_as(const Neighbour& neighbour) const {
    return neighbour.config.session.asn != config.identity.asn;
  }

  [[nodiscard]] std::optional<BestRoute> best_route(const net::Ipv4Prefix& prefix) const {
    const Ipv4Route* best = ipv4.find_if(prefix, [](const Ipv4Route& each) { return each.best; });
    if (best == nullptr) return std::nullopt;
    return BestRoute{best->peer, best->path};
  }
};

}  // namespace fourmap::control::bgp
