// All that the speaker knows, shared by import and export.
//
// Mapping rules are not here: the rule database holds each received rule once, with the number of
// its path as the tag.
#pragma once

#include <absl/container/btree_map.h>

#include <map>

#include "control/bgp/config.hpp"
#include "control/bgp/path_store.hpp"
#include "control/rules/database.hpp"

namespace fourmap::control::bgp {

using PeerNumber = std::uint16_t;

/// Kernel tables offer rules under numbers from here on. Peers count from 1.
inline constexpr PeerNumber first_kernel_number = peer_limit + 1;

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
  PerFamily<RouteCounts> counts;
};

struct Ipv4RouteKey {
  net::Ipv4Prefix prefix;
  PeerNumber peer = 0;
  std::uint32_t path_id = 0;

  auto operator<=>(const Ipv4RouteKey&) const = default;
};

struct Ipv4Route {
  PathId path = no_path;
  bool refused = false;
  bool best = false;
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
  absl::btree_map<Ipv4RouteKey, Ipv4Route> ipv4;

  [[nodiscard]] bool in_other_as(const Neighbour& neighbour) const {
    return neighbour.config.session.asn != config.identity.asn;
  }

  [[nodiscard]] std::optional<BestRoute> best_route(const net::Ipv4Prefix& prefix) const {
    for (auto at = ipv4.lower_bound({prefix}); at != ipv4.end() && at->first.prefix == prefix;
         ++at) {
      if (at->second.best) return BestRoute{at->first.peer, at->second.path};
    }
    return std::nullopt;
  }
};

}  // namespace fourmap::control::bgp
