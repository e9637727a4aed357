// Netlink messages into our copy of Linux's state. Each part of an input is one message.
#include "control/host/netlink.hpp"

#include <linux/fib_rules.h>
#include <linux/nexthop.h>
#include <linux/rtnetlink.h>
#include <net/if.h>

#include "control/host/kernel_links.hpp"
#include "control/host/kernel_routes.hpp"
#include "control/host/unfollowed_routing.hpp"
#include "tests/fuzz/target.hpp"

namespace fourmap::fuzz {
namespace {

using namespace control::host;

Bytes bytes_in(const Request& request) {
  const auto* start = reinterpret_cast<const std::uint8_t*>(&request.message());
  return {start, start + request.message().nlmsg_len};
}

template <class T>
Bytes raw(const T& value) {
  Bytes out(sizeof value);
  net::store_raw(out.data(), value);
  return out;
}

void check_routes(const KernelRoutes& state) {
  for (net::IpCursor prefix; (prefix = state.routes().next(prefix));) {
    const RouteList& routes = *state.routes().find(*prefix);
    require(!routes.empty(), "a prefix has a route");
    require(std::ranges::is_sorted(routes, {}, &Route::metric), "routes are in order of metric");
    for (const Route& route : routes) {
      for (const Gateway& gateway : state.gateways(state.target(route.target))) {
        require(gateway.weight > 0, "a gateway has a weight");
      }
    }
  }
}

}  // namespace

std::vector<Bytes> seeds() {
  const net::IpAddress ipv4 = net::Ipv4Address{0xc0000200};
  const net::IpAddress ipv6 = net::Ipv6Address{{0x20, 1, 0xd, 0xb8}};
  const Bytes mac{2, 0, 0, 0, 0, 1};
  const auto route = [](int type, std::uint8_t family) {
    return Request(type, NLM_F_REPLACE,
                   rtmsg{.rtm_family = family,
                         .rtm_dst_len = 24,
                         .rtm_table = RT_TABLE_MAIN,
                         .rtm_type = RTN_UNICAST});
  };
  const auto object = [](int type, std::uint32_t id) {
    return Request(type, 0, nhmsg{}).put(NHA_ID, id);
  };
  const Bytes hops =
      raw(std::array{rtnexthop{sizeof(rtnexthop), 0, 1, 2}, rtnexthop{sizeof(rtnexthop), 0, 0, 3}});
  const std::vector<Bytes> messages{
      bytes_in(Request(RTM_NEWLINK, 0, ifinfomsg{.ifi_index = 2, .ifi_flags = IFF_RUNNING})
                   .put(IFLA_MTU, 1500)
                   .put(IFLA_ADDRESS, mac)
                   .put(IFLA_LINKINFO, Bytes{9, 0, IFLA_INFO_KIND, 0, 'v', 'l', 'a', 'n', 0})),
      bytes_in(Request(RTM_NEWADDR, 0, ifaddrmsg{.ifa_index = 2}).put(IFA_LOCAL, ipv4)),
      bytes_in(Request(RTM_NEWNEIGH, 0, ndmsg{.ndm_family = AF_INET6, .ndm_state = NUD_STALE})
                   .put(NDA_DST, ipv6)
                   .put(NDA_LLADDR, mac)),
      bytes_in(
          route(RTM_NEWROUTE, AF_INET).put(RTA_DST, ipv4).put(RTA_OIF, 2).put(RTA_GATEWAY, ipv4)),
      bytes_in(route(RTM_NEWROUTE, AF_INET6).put(RTA_DST, ipv6).put(RTA_MULTIPATH, hops)),
      bytes_in(object(RTM_NEWNEXTHOP, 1).put(NHA_OIF, 2).put(NHA_GATEWAY, ipv6)),
      bytes_in(object(RTM_NEWNEXTHOP, 2).put(NHA_GROUP, raw(nexthop_grp{.id = 1}))),
      bytes_in(route(RTM_NEWROUTE, AF_INET).put(RTA_NH_ID, 2).put(RTA_PRIORITY, 5)),
      bytes_in(route(RTM_DELROUTE, AF_INET6).put(RTA_DST, ipv6).put(RTA_OIF, 3)),
      bytes_in(Request(RTM_NEWRULE, 0, fib_rule_hdr{.family = AF_INET}).put(FRA_TABLE, 7)),
      bytes_in(object(RTM_DELNEXTHOP, 1))};
  return {joined(messages)};
}

void check(ByteView input) {
  KernelLinks links;
  KernelRoutes state(46, 9);
  UnfollowedRouting unfollowed(464, [](const auto& fault) { require_printable(fault.cause); });
  for (Bytes& part : parts_of(input)) {
    // libmnl hands over no message whose header or length is wrong.
    if (part.size() < sizeof(nlmsghdr)) continue;
    net::store_raw<std::uint32_t>(part.data(), part.size());
    const auto& message = *reinterpret_cast<const nlmsghdr*>(part.data());
    links.apply(message);
    state.apply(message);
    unfollowed.check(message);
  }
  unfollowed.check_vrfs(links, {""});
  check_routes(state);
  for (const auto& [key, neighbour] : links.neighbours()) require_printable(neighbour.state_name());

  state.begin_dump({.all_routes = true});
  state.end_dump();
  while (state.sweep()) {
  }
  require(state.routes().empty() && state.targets_where([](auto&) { return true; }).empty(),
          "nothing outlasts an empty dump");
}

}  // namespace fourmap::fuzz
