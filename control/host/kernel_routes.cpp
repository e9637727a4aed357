#include "control/host/kernel_routes.hpp"

#include <linux/icmpv6.h>
#include <linux/nexthop.h>
#include <linux/rtnetlink.h>

#include <algorithm>

#include "control/host/netlink.hpp"

namespace fourmap::control::host {
namespace {

constexpr int routes_in_a_sweep = 2048;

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

std::int8_t to_preference(std::uint8_t bits) {
  if (bits == ICMPV6_ROUTER_PREF_HIGH) return 1;
  return bits == ICMPV6_ROUTER_PREF_LOW ? -1 : 0;
}

bool is_dumped(const nlmsghdr& message) { return (message.nlmsg_flags & NLM_F_MULTI) != 0; }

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
  hears_advertisements_ |= header.rtm_protocol == RTPROT_RA;
  const auto metric = attributes.number<std::uint32_t>(RTA_PRIORITY);
  RouteList& list = tables_[table][*prefix];
  // Holding on to the old targets keeps their numbers, by which a change is told.
  const RouteList before = list;
  for (const Route& route : before) targets_.retain(route.target);

  if (prefix->ipv4() != nullptr) {
    apply_ipv4(message, header, attributes, *prefix, metric, list);
  } else {
    apply_ipv6(message, header, attributes, *prefix, metric, list);
  }

  const auto identity = [](const Route& route) { return std::pair(route.target, route.metric); };
  if (!std::ranges::equal(before, list, {}, identity, identity)) {
    changes_.routes.emplace_back(table, *prefix);
  }
  for (const Route& route : before) targets_.release(route.target);
  if (list.empty()) tables_[table].erase(*prefix);
}

Route KernelRoutes::make_route(const net::IpPrefix& prefix, Target target, std::uint32_t metric) {
  const TargetId id = targets_.acquire(std::move(target));
  targets_.data(id).add(prefix);
  return {id, metric, generation_};
}

/// Among IPv4 routes of one metric the first wins, and Linux puts a new one first by default.
void KernelRoutes::apply_ipv4(const nlmsghdr& message, const rtmsg& header,
                              const Attributes& attributes, const net::IpPrefix& prefix,
                              std::uint32_t metric, RouteList& list) {
  const bool added = message.nlmsg_type == RTM_NEWROUTE;
  Target target = to_target(header, attributes);
  target.protocol = header.rtm_protocol;
  target.type = target.object == 0 ? header.rtm_type : 0;
  const auto is_same = [&](const Route& route) {
    return route.metric == metric && targets_[route.target] == target;
  };
  bool replaces = added && (message.nlmsg_flags & NLM_F_REPLACE) != 0;
  auto* const known = std::ranges::find_if(list, is_same);
  // A dump of some routes cannot tell their places, so it only confirms those that we have. A
  // change to a nexthop object is told as a replacement of each route that uses it.
  if ((is_dumped(message) && !dumping_.all_routes) || (replaces && known != list.end())) {
    if (known != list.end()) known->generation = generation_;
    return;
  }
  remove_routes(list, [&](const Route& route) {
    return is_same(route) || (route.metric == metric && std::exchange(replaces, false));
  });
  if (!added) return;
  const bool last = is_dumped(message) || (message.nlmsg_flags & NLM_F_APPEND) != 0;
  const auto equals = std::ranges::equal_range(list, metric, {}, &Route::metric);
  list.insert(last ? equals.end() : equals.begin(), make_route(prefix, std::move(target), metric));
}

/// A new IPv6 route comes last among those of its metric. Only a dump of all routes moves one.
void KernelRoutes::apply_ipv6(const nlmsghdr& message, const rtmsg& header,
                              const Attributes& attributes, const net::IpPrefix& prefix,
                              std::uint32_t metric, RouteList& list) {
  const Target whole = to_target(header, attributes);
  const bool several = whole.gateways.size() > 1;
  const bool advertised = header.rtm_protocol == RTPROT_RA && !several;
  // Linux stops using a route when it expires, and deletes it up to 30 seconds later.
  const bool gone = message.nlmsg_type == RTM_DELROUTE ||
                    (!several && attributes.number<rta_cacheinfo>(RTA_CACHEINFO).rta_expires < 0);
  bool replaces = !gone && (message.nlmsg_flags & NLM_F_REPLACE) != 0;

  for (std::size_t index = 0; index < std::max<std::size_t>(whole.gateways.size(), 1); ++index) {
    Target target = whole;
    if (several) target.gateways = {whole.gateways[index]};
    target.preference = to_preference(attributes.number<std::uint8_t>(RTA_PREF));
    // Routers that Linux has itself learnt from advertisements never share traffic.
    target.multipath = !advertised && !target.gateways.empty() && target.gateways.front().address;

    const auto is_same = [&](const Route& route) {
      return route.metric == metric && same_gateways(targets_[route.target], target);
    };
    const auto* const known = std::ranges::find_if(list, is_same);
    const bool is_known = known != list.end();
    const bool stays = is_known && !(is_dumped(message) && dumping_.all_routes);
    std::size_t place =
        (stays ? known : std::ranges::upper_bound(list, metric, {}, &Route::metric)) - list.begin();
    // A router's new preference and a changed nexthop object are told as replacements, though no
    // other route goes.
    if (std::exchange(replaces, false) && !(is_known && (advertised || target.object != 0))) {
      place = remove_replaced(list, metric, target);
    } else if (is_known && several) {
      // The message has the preference and the MTU of its first gateway only.
      target.preference = targets_[known->target].preference;
      target.mtu = targets_[known->target].mtu;
    }
    remove_routes(list, is_same);
    if (gone) continue;
    auto* const end = std::ranges::upper_bound(list, metric, {}, &Route::metric);
    list.insert(list.begin() + std::min<std::size_t>(place, end - list.begin()),
                make_route(prefix, std::move(target), metric));
  }
}

/// The first of the metric that is as able to share traffic as the new one, or else the first. A
/// multipath route goes whole.
std::size_t KernelRoutes::remove_replaced(RouteList& list, std::uint32_t metric,
                                          const Target& target) {
  const auto equals = std::ranges::equal_range(list, metric, {}, &Route::metric);
  const auto multipath = [this](const Route& route) { return targets_[route.target].multipath; };
  const Route* old = std::ranges::find(equals, target.multipath, multipath);
  if (old == equals.end()) old = equals.begin();
  const std::size_t place = old - list.begin();
  if (equals.empty()) return place;
  remove_routes(list, [&, first = *old, whole = multipath(*old)](const Route& route) {
    return route.metric == metric && (whole ? multipath(route) : route.target == first.target);
  });
  return place;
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

void KernelRoutes::begin_dump(const DumpScope& scope) {
  ++generation_;
  dumping_ = scope;
}

void KernelRoutes::end_dump() {
  const DumpScope scope = std::exchange(dumping_, {});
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
