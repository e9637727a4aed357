#include "control/host/kernel_routes.hpp"

#include <linux/nexthop.h>
#include <linux/rtnetlink.h>

#include <algorithm>

#include "control/host/netlink.hpp"

namespace fourmap::control::host {
namespace {

constexpr int routes_in_a_sweep = 2048;

std::optional<net::IpPrefix> to_prefix(const rtmsg& header, net::ByteView address) {
  if (header.rtm_family == AF_INET && header.rtm_dst_len <= net::Ipv4Address::bits) {
    return net::Ipv4Prefix::containing(net::Ipv4Address::from_bytes(address), header.rtm_dst_len);
  }
  if (header.rtm_family == AF_INET6 && header.rtm_dst_len <= net::Ipv6Address::bits) {
    return net::Ipv6Prefix::containing(net::Ipv6Address::from_bytes(address), header.rtm_dst_len);
  }
  return std::nullopt;
}

Gateway to_gateway(unsigned ifindex, const Attributes& attributes, unsigned weight) {
  // RTA_VIA is a family and an address: an IPv6 gateway for an IPv4 route (RFC 8950).
  const net::ByteView via = attributes.bytes(RTA_VIA);
  return {ifindex, to_address(via.size() > 2 ? via.subspan(2) : attributes.bytes(RTA_GATEWAY)),
          weight, attributes.has(RTA_ENCAP)};
}

Target to_target(const rtmsg& header, const Attributes& attributes) {
  if (header.rtm_type != RTN_UNICAST && !attributes.has(RTA_NH_ID)) return {};
  Target target{.object = attributes.number<std::uint32_t>(RTA_NH_ID),
                .mtu = attributes.nested(RTA_METRICS).number<std::uint32_t>(RTAX_MTU),
                .source = to_address(attributes.bytes(RTA_PREFSRC))};
  if (target.object != 0) return target;
  if (!attributes.has(RTA_MULTIPATH)) {
    target.gateways.push_back(to_gateway(attributes.number<std::uint32_t>(RTA_OIF), attributes, 1));
  }
  for (net::ByteView rest = attributes.bytes(RTA_MULTIPATH); rest.size() >= sizeof(rtnexthop);) {
    const auto hop = net::load_raw<rtnexthop>(rest.data());
    if (hop.rtnh_len < sizeof hop || hop.rtnh_len > rest.size()) break;
    const Attributes own(rest.first(hop.rtnh_len).subspan(sizeof hop));
    target.gateways.push_back(to_gateway(hop.rtnh_ifindex, own, hop.rtnh_hops + 1U));
    rest = rest.subspan(hop.rtnh_len);
  }
  return target;
}

/// A deletion of one IPv6 gateway does not say its weight.
bool same_gateways(const Target& one, const Target& other) {
  return one.object == other.object &&
         std::ranges::equal(one.gateways, other.gateways, [](const Gateway& a, const Gateway& b) {
           return a.ifindex == b.ifindex && a.address == b.address;
         });
}

}  // namespace

void KernelRoutes::set_tables(std::span<const std::uint32_t> tables) {
  // A table that is no longer wanted is not dumped, and so is swept empty.
  wanted_tables_ = {tables.begin(), tables.end()};
  wanted_tables_.insert(main_table);
}

void KernelRoutes::apply(const nlmsghdr& message) {
  const int type = message.nlmsg_type;
  if (type == RTM_NEWROUTE || type == RTM_DELROUTE) apply_route(message);
  if (type == RTM_NEWNEXTHOP || type == RTM_DELNEXTHOP) apply_object(message);
}

bool KernelRoutes::remove_routes(RouteList& list,
                                 const std::function<bool(const Route&)>& unwanted) {
  auto* const end = std::remove_if(list.begin(), list.end(), [&](const Route& route) {
    const bool goes = unwanted(route);
    if (goes) targets_.release(route.target);
    return goes;
  });
  const bool any = end != list.end();
  list.erase(end, list.end());
  return any;
}

void KernelRoutes::apply_route(const nlmsghdr& message) {
  const auto [header, attributes] = split<rtmsg>(message);
  const auto table = attributes.number<std::uint32_t>(RTA_TABLE, header.rtm_table);
  const auto prefix = to_prefix(header, attributes.bytes(RTA_DST));
  if (!prefix || header.rtm_protocol == own_protocol_ || !wanted_tables_.contains(table) ||
      header.rtm_src_len != 0 || header.rtm_tos != 0 || (header.rtm_flags & RTM_F_CLONED) != 0 ||
      attributes.number<std::uint32_t>(RTA_OIF, UINT32_MAX) == virtual_interface_) {
    return;
  }
  const Target whole = to_target(header, attributes);
  const bool ipv6 = prefix->ipv6() != nullptr;
  std::vector<Target> targets;
  if (ipv6) {
    for (const Gateway& gateway : whole.gateways) targets.push_back({0, {gateway}, whole.mtu});
  }
  if (targets.empty()) targets.push_back(whole);

  const auto metric = attributes.number<std::uint32_t>(RTA_PRIORITY);
  RouteList& list = tables_[table][*prefix];
  // Holding on to the old targets keeps their numbers, by which a change is told.
  const RouteList before = list;
  for (const Route& route : before) targets_.retain(route.target);

  if ((message.nlmsg_flags & NLM_F_REPLACE) != 0) {
    bool replaces = true;
    remove_routes(list, [&](const Route& route) {
      return route.metric == metric && std::exchange(replaces, ipv6);
    });
  }
  // Among IPv4 routes of one metric the first wins, and Linux puts a new one first by default.
  const bool last = ipv6 || (message.nlmsg_flags & (NLM_F_APPEND | NLM_F_MULTI)) != 0;
  for (Target& target : targets) {
    remove_routes(list, [&](const Route& route) {
      return route.metric == metric && same_gateways(targets_[route.target], target);
    });
    if (message.nlmsg_type == RTM_DELROUTE) continue;
    const TargetId id = targets_.acquire(std::move(target));
    targets_.data(id).add(*prefix);
    const auto equals = std::ranges::equal_range(list, metric, {}, &Route::metric);
    list.insert(last ? equals.end() : equals.begin(), {id, metric, generation_});
  }

  const auto identity = [](const Route& route) { return std::pair(route.target, route.metric); };
  if (!std::ranges::equal(before, list, {}, identity, identity)) {
    changes_.routes.emplace_back(table, *prefix);
  }
  for (const Route& route : before) targets_.release(route.target);
  if (list.empty()) tables_[table].erase(*prefix);
}

void KernelRoutes::apply_object(const nlmsghdr& message) {
  const auto [header, attributes] = split<nhmsg>(message);
  const auto id = attributes.number<std::uint32_t>(NHA_ID);
  if (header.nh_protocol == own_protocol_) return;
  if (message.nlmsg_type == RTM_DELNEXTHOP) return remove_object(id);
  Object object;
  for (auto rest = attributes.bytes(NHA_GROUP); rest.size() >= sizeof(nexthop_grp);
       rest = rest.subspan(sizeof(nexthop_grp))) {
    const auto member = net::load_raw<nexthop_grp>(rest.data());
    // Since Linux 6.12 the next octet, which older headers call reserved, is the weight's upper
    // half.
    const unsigned high = rest[offsetof(nexthop_grp, weight) + 1];
    object.members.emplace_back(member.id, (high << 8 | member.weight) + 1);
  }
  if (object.members.empty()) {
    object.gateway = {attributes.has(NHA_BLACKHOLE) ? 0 : attributes.number<std::uint32_t>(NHA_OIF),
                      to_address(attributes.bytes(NHA_GATEWAY)), 1, attributes.has(NHA_ENCAP)};
  }
  const auto [known, added] = objects_.try_emplace(id);
  changes_.objects |= !added && known->second.first != object;
  known->second = {std::move(object), generation_};
}

void KernelRoutes::remove_object(std::uint32_t id) {
  if (objects_.erase(id) == 0) return;
  changes_.objects = true;
  // Its routes have gone with it. Those that are told of from now on are new ones.
  ++generation_;
  start_sweeps(targets_where([id](const Target& target) { return target.object == id; }));
}

void KernelRoutes::end_dump(const DumpScope& scope) {
  start_sweeps(targets_where(
      [&](const Target& target) { return scope.all_routes || uses(target, scope.links); }));
  std::vector<std::uint32_t> gone;
  for (const auto& [id, object] : objects_) {
    if (object.second != generation_) gone.push_back(id);
  }
  for (const std::uint32_t id : gone) remove_object(id);
}

void KernelRoutes::start_sweeps(const std::vector<TargetId>& targets) {
  for (const auto& [number, table] : tables_) {
    for (const TargetId id : targets) {
      targets_.retain(id);
      sweeps_.push_back({number, id, generation_});
    }
  }
}

bool KernelRoutes::sweep() {
  for (int left = routes_in_a_sweep; left > 0 && !sweeps_.empty(); --left) {
    Sweep& sweep = sweeps_.front();
    RouteTable& table = tables_[sweep.table];
    sweep.at = targets_.data(sweep.target).next(table, sweep.at);
    if (!sweep.at) {
      targets_.release(sweep.target);
      sweeps_.pop_front();
      continue;
    }
    RouteList& list = table[*sweep.at];
    const bool changed = remove_routes(list, [&](const Route& route) {
      return route.target == sweep.target && route.generation < sweep.kept_generation;
    });
    if (changed) changes_.routes.emplace_back(sweep.table, *sweep.at);
    if (list.empty()) table.erase(*sweep.at);
  }
  return !sweeps_.empty();
}

std::vector<TargetId> KernelRoutes::targets_where(
    const std::function<bool(const Target&)>& wanted) const {
  std::vector<TargetId> found;
  for (TargetId id = 0; id < targets_.end(); ++id) {
    if (targets_.holds(id) && wanted(targets_[id])) found.push_back(id);
  }
  return found;
}

bool KernelRoutes::uses(const Target& target, const std::set<unsigned>& links) const {
  return std::ranges::any_of(gateways(target),
                             [&](const Gateway& each) { return links.contains(each.ifindex); });
}

net::IpCursor KernelRoutes::next_of(TargetId id, const net::IpCursor& after) const {
  return targets_.data(id).next(routes(), after);
}

const RouteTable& KernelRoutes::routes(std::uint32_t table) const {
  static const RouteTable none;
  const auto found = tables_.find(table);
  return found == tables_.end() ? none : found->second;
}

std::vector<Gateway> KernelRoutes::gateways(const Target& target) const {
  const auto object = objects_.find(target.object);
  if (object == objects_.end()) return target.gateways;
  if (object->second.first.gateway) return {*object->second.first.gateway};
  std::vector<Gateway> all;
  for (const auto& [id, weight] : object->second.first.members) {
    const auto member = objects_.find(id);
    if (member == objects_.end() || !member->second.first.gateway) continue;
    all.push_back(*member->second.first.gateway);
    all.back().weight = weight;
  }
  return all;
}

}  // namespace fourmap::control::host
