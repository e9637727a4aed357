// What operators are shown of routes and rules: all that BGP knows of each, and why it is used or
// not. Nothing here is stored; it is worked out again for each block that is listed.
#pragma once

#include "control/bgp/update_group.hpp"

namespace fourmap::control::bgp {

enum class View : std::uint8_t {
  all,         ///< What is held, with the attributes that count.
  received,    ///< What is held, as the peer sent it.
  filtered,    ///< The same, of what a filter, a policy or a loop check refused.
  advertised,  ///< What the peer was sent.
};
inline constexpr std::array<std::string_view, 4> view_names{"all", "received", "filtered",
                                                            "advertised"};

struct RouteView {
  net::Ipv4Prefix block;
  Family family = Family::ipv4;
  std::optional<net::Ipv6Prefix> mapping_prefix;
  std::string peer;  ///< Where it came from. Empty for one that starts here.
  std::uint32_t path_id = 0;
  net::IpAddress next_hop;
  std::optional<net::Ipv6Address> link_local;
  Attributes attributes;
  std::optional<Attributes> after_policy;  ///< Beside those that the peer sent, if they differ.
  /// `best`, `standby`, `unresolved`, `invalid`, `filtered`, `looped` or `advertised`, or a rule's
  /// state.
  std::string_view state;
  std::string reason;
  std::string term;  ///< Of the import policy.
  std::optional<Validity> validity;
  bool stale = false;
};

/// Routes and rules of exactly this block, the best first. `from` is null for all peers.
std::vector<RouteView> held_routes(Rib& rib, const net::Ipv4Prefix& block, View view,
                                   const Neighbour* from);
/// The next block of which that may show something.
RuleDatabase::Cursor next_held(const Rib& rib, const Neighbour* from,
                               const RuleDatabase::Cursor& after);

void add_advertised(const Rib& rib, const GroupMember& to, const net::Ipv4Prefix& block,
                    std::vector<RouteView>& routes);

}  // namespace fourmap::control::bgp
