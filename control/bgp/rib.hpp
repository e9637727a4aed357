// All that the speaker knows, shared by import and export.
//
// Mapping rules are not here: the rule database holds each received rule once, with the number of
// its path as the tag.
#pragma once

#include <map>

#include "control/bgp/config.hpp"
#include "control/bgp/path.hpp"
#include "control/rules/database.hpp"
#include "net/prefix_multimap.hpp"
#include "net/sparse_index.hpp"

namespace fourmap::control::bgp {

using PeerNumber = std::uint16_t;

/// Kernel tables offer rules under numbers from here on. Peers count from 1, and keep
/// their numbers until the last of their routes has gone.
inline constexpr PeerNumber first_kernel_number = UINT16_MAX - kernel_table_limit;

/// Among local rules for one block. Those of the config have rank 0.
inline constexpr std::uint64_t kernel_rank = 1;
inline constexpr std::uint64_t learnt_rank = 2;

struct RouteCounts {
  std::size_t held = 0;
  std::size_t refused = 0;
  std::size_t stale = 0;
};

/// A peer, as far as routing goes.
struct Neighbour {
  PeerNumber number = 0;
  PeerConfig config;
  net::Ipv4Address identifier;
  /// Routes whose path names another session than this are stale.
  std::uint32_t session = 0;
  /// Routes of the sessions before this one are being removed.
  PerFamily<std::uint32_t> oldest_kept;
  PerFamily<RouteCounts> counts;
  net::Ipv4Index prefixes;  ///< Of its IPv4 routes.
  bool retired = false;     ///< It has left the config.
};

struct Ipv4Route {
  PathId path = no_path;
  std::uint32_t path_id = 0;
  PeerNumber peer = 0;
  bool refused = false;
  mutable bool best = false;
};

/// Whose route is in use for a prefix.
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
