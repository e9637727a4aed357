#include "control/host/kernel_state.hpp"

#include <linux/nexthop.h>
#include <linux/rtnetlink.h>
#include <net/if.h>

#include <algorithm>

#include "control/host/netlink.hpp"

namespace fourmap::control::host {
namespace {

/// A dump, which drops the unused targets, is asked for each time that this many were added.
constexpr std::size_t targets_between_dumps = 1 << 17;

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
  return {attributes.has(RTA_ENCAP) ? 0 : ifindex,
          to_address(via.size() > 2 ? via.subspan(2) : attributes.bytes(RTA_GATEWAY)), weight};
}

Target to_target(const rtmsg& header, const Attributes& attributes) {
  if (header.rtm_type != RTN_UNICAST && !attributes.has(RTA_NH_ID)) return {};
  Target target{.object = attributes.number<std::uint32_t>(RTA_NH_ID),
                .mtu = attributes.nested(RTA_METRICS).number<std::uint32_t>(RTAX_MTU)};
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
bool same_way(const Target& one, const Target& other) {
  return one.object == other.object &&
         std::ranges::equal(one.gateways, other.gateways, [](const Gateway& a, const Gateway& b) {
           return a.ifindex == b.ifindex && a.address == b.address;
         });
}

template <class Predicate>
bool erase_where(RouteList& list, Predicate unwanted) {
  const auto end = std::remove_if(list.begin(), list.end(), unwanted);
  const bool any = end != list.end();
  list.erase(end, list.end());
  return any;
}

}  // namespace

bool Neighbour::failed() const { return (state & NUD_FAILED) != 0; }
bool Neighbour::stale() const { return (state & NUD_STALE) != 0; }

std::string_view Neighbour::state_name() const {
  constexpr std::array<std::string_view, 8> by_bit{"incomplete", "reachable", "stale", "delay",
                                                   "probe",      "failed",    "noarp", "permanent"};
  return by_bit[std::countr_zero(state) % by_bit.size()];
}

void KernelState::apply(const nlmsghdr& message) {
  const auto is = [&](int added, int deleted) {
    return message.nlmsg_type == added || message.nlmsg_type == deleted;
  };
  if (is(RTM_NEWROUTE, RTM_DELROUTE)) apply_route(message);
  if (is(RTM_NEWNEIGH, RTM_DELNEIGH)) apply_neighbour(message);
  if (is(RTM_NEWLINK, RTM_DELLINK)) apply_link(message);
  if (is(RTM_NEWADDR, RTM_DELADDR)) apply_address(message);
  if (is(RTM_NEWNEXTHOP, RTM_DELNEXTHOP)) apply_object(message);
}

void KernelState::apply_link(const nlmsghdr& message) {
  const auto [header, attributes] = split<ifinfomsg>(message);
  if (header.ifi_family != AF_UNSPEC) return;  // About a bridge's port.
  const auto ifindex = static_cast<unsigned>(header.ifi_index);
  Link link{.up = message.nlmsg_type == RTM_NEWLINK && (header.ifi_flags & IFF_RUNNING) != 0,
            .mtu = attributes.number<std::uint32_t>(IFLA_MTU),
            .mac = attributes.mac(IFLA_ADDRESS).value_or(net::MacAddress())};
  const Attributes info = attributes.nested(IFLA_LINKINFO);
  if (std::ranges::equal(info.bytes(IFLA_INFO_KIND), "vlan") &&
      !attributes.has(IFLA_LINK_NETNSID)) {
    link.parent = attributes.number<std::uint32_t>(IFLA_LINK);
    link.vlan = info.nested(IFLA_INFO_DATA).number<std::uint16_t>(IFLA_VLAN_ID);
  }

  const Link before = std::exchange(links_[ifindex], link);
  if (message.nlmsg_type == RTM_DELLINK) links_.erase(ifindex);
  changes_.links |= link != before;
  changes_.virtual_interface_down |= ifindex == filter_.virtual_interface && !link.up;
  // Linux drops routes when a link is set down, even one that had no carrier.
  const bool switched = (header.ifi_change & IFF_UP) != 0;
  if (switched && (header.ifi_flags & IFF_UP) != 0) {
    changes_.subnet_returned |= std::ranges::any_of(addresses_, [&](const auto& one) {
      return std::get<0>(one).ipv4() != nullptr && std::get<1>(one) == ifindex;
    });
  }
  if ((link.up != before.up || switched) && has_routes(ifindex)) {
    changes_.everything = changes_.needs_dump = true;
  }
}

void KernelState::apply_address(const nlmsghdr& message) {
  const auto [header, attributes] = split<ifaddrmsg>(message);
  // On a point-to-point link IFA_ADDRESS is the peer's.
  const auto address =
      to_address(attributes.bytes(attributes.has(IFA_LOCAL) ? IFA_LOCAL : IFA_ADDRESS));
  if (!address) return;
  const std::tuple<net::IpAddress, unsigned, unsigned> key{*address, header.ifa_index,
                                                           header.ifa_prefixlen};
  if (message.nlmsg_type == RTM_NEWADDR) {
    const bool added = addresses_.insert(key).second;
    changes_.addresses |= added;
    changes_.subnet_returned |= added && address->ipv4() != nullptr;
  } else {
    changes_.addresses |= addresses_.erase(key) != 0;
    changes_.needs_dump |= address->ipv4() != nullptr;  // It may be the source of any route.
  }
}

void KernelState::apply_route(const nlmsghdr& message) {
  const auto [header, attributes] = split<rtmsg>(message);
  const auto table = attributes.number<std::uint32_t>(RTA_TABLE, header.rtm_table);
  const auto prefix = to_prefix(header, attributes.bytes(RTA_DST));
  if (!prefix || !filter_.tables.contains(table) || header.rtm_src_len != 0 ||
      header.rtm_tos != 0 || (header.rtm_flags & RTM_F_CLONED) != 0 ||
      attributes.number<std::uint32_t>(RTA_OIF, UINT32_MAX) == filter_.virtual_interface) {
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
  const auto equals = [&] { return std::ranges::equal_range(list, metric, {}, &Route::metric); };
  if ((message.nlmsg_flags & NLM_F_REPLACE) != 0 && !equals().empty()) {
    list.erase(equals().begin(), ipv6 ? equals().end() : equals().begin() + 1);
  }
  // Among IPv4 routes of one metric the first wins, and Linux puts a new one first by default.
  const bool last = ipv6 || (message.nlmsg_flags & (NLM_F_APPEND | NLM_F_MULTI)) != 0;
  for (Target& target : targets) {
    erase_where(list, [&](const Route& route) {
      return route.metric == metric && same_way(*route.target, target);
    });
    if (message.nlmsg_type == RTM_DELROUTE) continue;
    list.insert(last ? equals().end() : equals().begin(),
                {intern(std::move(target)), metric, header.rtm_protocol == filter_.own_protocol});
  }
  if (list.empty()) tables_[table].erase(*prefix);
  changes_.routes.emplace_back(table, *prefix);
}

void KernelState::apply_object(const nlmsghdr& message) {
  const auto [header, attributes] = split<nhmsg>(message);
  const auto id = attributes.number<std::uint32_t>(NHA_ID);
  if (message.nlmsg_type == RTM_DELNEXTHOP) {
    objects_.erase(id);
    forget_routes_to(id);
    return;
  }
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
    const bool followed = !attributes.has(NHA_ENCAP) && !attributes.has(NHA_BLACKHOLE);
    object.gateway = {followed ? attributes.number<std::uint32_t>(NHA_OIF) : 0,
                      to_address(attributes.bytes(NHA_GATEWAY))};
  }
  const auto [known, added] = objects_.try_emplace(id, object);
  if (!added && std::exchange(known->second, object) != object) changes_.everything = true;
}

void KernelState::forget_routes_to(std::uint32_t object) {
  for (auto& [number, table] : tables_) {
    for (auto entry = table.begin(); entry != table.end();) {
      if (erase_where(entry->second, [&](auto& route) { return route.target->object == object; })) {
        changes_.routes.emplace_back(number, entry->first);
      }
      entry = entry->second.empty() ? table.erase(entry) : std::next(entry);
    }
  }
}

void KernelState::apply_neighbour(const nlmsghdr& message) {
  const auto [header, attributes] = split<ndmsg>(message);
  const auto address = to_address(attributes.bytes(NDA_DST));
  if (!address || header.ndm_family != family_of(*address) || (header.ndm_flags & NTF_PROXY) != 0) {
    return;
  }
  Neighbour neighbour{header.ndm_state, attributes.mac(NDA_LLADDR)};
  if (neighbour.mac && neighbour.mac->is_multicast()) return;
  const NeighbourKey key{*address, header.ndm_ifindex};
  if (message.nlmsg_type == RTM_DELNEIGH) neighbour = {};
  const Neighbour before = std::exchange(neighbours_[key], neighbour);
  if (message.nlmsg_type == RTM_DELNEIGH) neighbours_.erase(key);
  if (before.mac != neighbour.mac || before.failed() != neighbour.failed()) {
    changes_.neighbours.push_back(key);
  }
}

const Target* KernelState::intern(Target target) {
  const auto [known, added] = targets_.insert(std::move(target));
  changes_.needs_dump |= added && targets_.size() % targets_between_dumps == 0;
  return &*known;
}

bool KernelState::has_routes(unsigned ifindex) const {
  return std::ranges::any_of(targets_, [&](const Target& target) {
    return std::ranges::count(gateways(target), ifindex, &Gateway::ifindex) != 0;
  });
}

const Link* KernelState::link(unsigned ifindex) const {
  const auto found = links_.find(ifindex);
  return found == links_.end() ? nullptr : &found->second;
}

std::vector<net::IpAddress> KernelState::addresses() const {
  std::vector<net::IpAddress> all;
  for (const auto& [address, ifindex, length] : addresses_) {
    if (all.empty() || all.back() != address) all.push_back(address);
  }
  return all;
}

const RouteTable& KernelState::routes(std::uint32_t table) const {
  static const RouteTable none;
  const auto found = tables_.find(table);
  return found == tables_.end() ? none : found->second;
}

std::vector<Gateway> KernelState::gateways(const Target& target) const {
  const auto object = objects_.find(target.object);
  if (object == objects_.end()) return target.gateways;
  if (object->second.gateway) return {*object->second.gateway};
  std::vector<Gateway> all;
  for (const auto& [id, weight] : object->second.members) {
    const auto member = objects_.find(id);
    if (member == objects_.end() || !member->second.gateway) continue;
    all.push_back(*member->second.gateway);
    all.back().weight = weight;
  }
  return all;
}

}  // namespace fourmap::control::host
