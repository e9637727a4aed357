// The IPv6 routes, and which groups of rules each route and each next hop carries. So a change of
// either rewrites only the records that depend on it.
#pragma once

#include <absl/container/btree_map.h>
#include <absl/container/btree_set.h>

#include "dataplane/table/groups.hpp"
#include "net/prefix_map.hpp"

namespace fourmap::dataplane {

class CoreRoutes {
 public:
  /// Adds, replaces or removes a route. Appends the groups that now take another next hop.
  void set_route(const net::Ipv6Prefix& prefix, std::optional<NextHopId> next_hop,
                 std::vector<GroupId>& affected);
  /// Appends the groups that use the next hop.
  void add_users(NextHopId next_hop, std::vector<GroupId>& affected) const;

  /// The next hop of the longest route that covers all of `prefix`. From now on `group` uses it.
  NextHopId resolve(GroupId group, const net::MappingPrefix& prefix);
  /// Undoes every `resolve` of the group.
  void forget(GroupId group);

 private:
  struct Resolution {
    net::Ipv6Prefix mapping_prefix;
    NextHopId next_hop;
  };

  [[nodiscard]] NextHopId next_hop_of(const net::Ipv6Prefix& mapping_prefix) const;

  net::Ipv6Map<NextHopId> routes_;
  std::vector<absl::InlinedVector<Resolution, 1>> by_group_;
  /// With the next hop that it was resolved to.
  absl::btree_map<std::pair<net::Ipv6Prefix, GroupId>, NextHopId> by_mapping_prefix_;
  absl::btree_set<std::pair<NextHopId, GroupId>> by_next_hop_;
};

}  // namespace fourmap::dataplane
