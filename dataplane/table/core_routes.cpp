#include "dataplane/table/core_routes.hpp"

namespace fourmap::dataplane {

void CoreRoutes::set_route(const net::Ipv6Prefix& prefix, std::optional<NextHopId> next_hop,
                           std::vector<GroupId>& affected) {
  if (next_hop) {
    routes_[prefix] = *next_hop;
  } else {
    routes_.erase(prefix);
  }
  for (auto at = by_mapping_prefix_.lower_bound({prefix, 0});
       at != by_mapping_prefix_.end() && prefix.covers(at->first.first); ++at) {
    const auto& [mapping_prefix, group] = at->first;
    if (next_hop_of(mapping_prefix) != at->second) affected.push_back(group);
  }
}

void CoreRoutes::add_users(NextHopId next_hop, std::vector<GroupId>& affected) const {
  for (auto at = by_next_hop_.lower_bound({next_hop, 0});
       at != by_next_hop_.end() && at->first == next_hop; ++at) {
    affected.push_back(at->second);
  }
}

NextHopId CoreRoutes::next_hop_of(const net::Ipv6Prefix& mapping_prefix) const {
  NextHopId found = no_next_hop;
  routes_.any_covering(mapping_prefix, [&](const net::Ipv6Prefix& /*route*/, NextHopId next_hop) {
    found = next_hop;
    return true;
  });
  return found;
}

NextHopId CoreRoutes::resolve(GroupId group, const net::MappingPrefix& prefix) {
  const NextHopId next_hop = next_hop_of(prefix.prefix());
  if (group >= by_group_.size()) by_group_.resize(group + 1);
  by_group_[group].push_back({prefix.prefix(), next_hop});
  by_mapping_prefix_[{prefix.prefix(), group}] = next_hop;
  by_next_hop_.insert({next_hop, group});
  return next_hop;
}

void CoreRoutes::forget(GroupId group) {
  if (group >= by_group_.size()) return;
  for (const auto& [mapping_prefix, next_hop] : by_group_[group]) {
    by_mapping_prefix_.erase({mapping_prefix, group});
    by_next_hop_.erase({next_hop, group});
  }
  by_group_[group].clear();
}

}  // namespace fourmap::dataplane
