// A copy of the routes and nexthop objects that others have given Linux, kept up by netlink
// messages. There is no I/O in here.
#pragma once

#include <absl/container/inlined_vector.h>

#include <deque>
#include <functional>
#include <map>
#include <set>

#include "net/interner.hpp"
#include "net/ip_map.hpp"

struct nlmsghdr;
struct rtmsg;

namespace fourmap::control::host {

class Attributes;

inline constexpr std::uint32_t main_table = 254;

struct Gateway {
  unsigned ifindex = 0;                   ///< 0 for a blackhole.
  std::optional<net::IpAddress> address;  ///< Empty if the destination is on the link.
  unsigned weight = 1;
  bool encapsulated = false;  ///< It leads where we cannot follow, as into an SRv6 tunnel.
  // For a next hop that is made of several IPv6 routes.
  unsigned standby = 0;  ///< It is used only if all gateways with a lower number have failed.
  unsigned mtu = 0;

  auto operator<=>(const Gateway&) const = default;
  template <class H>
  friend H AbslHashValue(H state, const Gateway& gateway) {
    return H::combine(std::move(state), gateway.ifindex,
                      gateway.address.value_or(net::IpAddress()));
  }
};

/// Where a route leads: to a nexthop object, to gateways, or with neither nowhere.
struct Target {
  std::uint32_t object = 0;
  std::vector<Gateway> gateways;
  unsigned mtu = 0;
  std::optional<net::IpAddress> source;  ///< Of the host's own packets.
  // Two IPv4 routes may differ in these alone.
  std::uint8_t protocol = 0;
  std::uint8_t type = 0;
  // For IPv6, among the routes of one metric.
  std::int8_t preference = 0;  ///< RFC 4191: -1 is low, and 1 is high.
  bool multipath = false;      ///< It shares the traffic with the others that say so.

  bool operator==(const Target&) const = default;
  template <class H>
  friend H AbslHashValue(H state, const Target& target) {
    return H::combine(std::move(state), target.object, target.gateways);
  }
};
using TargetId = std::uint32_t;

struct Route {
  TargetId target = 0;
  std::uint32_t metric = 0;
  std::uint32_t generation = 0;  ///< As of when Linux last told of it.
};

/// By metric. An IPv6 multipath route is one for each gateway, as it is in Linux.
using RouteList = absl::InlinedVector<Route, 1>;
using RouteTable = net::IpMap<RouteList>;

struct RouteChanges {
  std::vector<std::pair<std::uint32_t, net::IpPrefix>> routes;  ///< With their tables.
  bool objects = false;                                         ///< One has changed or gone.
};

/// What a dump asks for, besides all nexthop objects.
struct DumpScope {
  bool all_routes = false;
  std::set<unsigned> links;  ///< The routes through these.
};

class KernelRoutes {
 public:
  /// Routes and objects of `own_protocol`, and routes through the virtual interface, are left out.
  explicit KernelRoutes(std::uint8_t own_protocol = 46, unsigned virtual_interface = 0)
      : own_protocol_(own_protocol), virtual_interface_(virtual_interface) {}

  /// Keeps these besides the main table. A dump of all routes must follow.
  void set_tables(std::span<const std::uint32_t> tables);
  void apply(const nlmsghdr& message);
  RouteChanges take_changes() { return std::exchange(changes_, {}); }

  /// What lies in the scope, and is not applied again between these two, is gone. `sweep` removes
  /// it.
  void begin_dump(const DumpScope& scope);
  void end_dump();
  /// Removes some of the routes that Linux has dropped. True if there are more.
  bool sweep();

  /// True once there has been a route from a router advertisement.
  [[nodiscard]] bool hears_advertisements() const { return hears_advertisements_; }
  [[nodiscard]] const std::set<std::uint32_t>& tables() const { return wanted_tables_; }
  [[nodiscard]] const RouteTable& routes(std::uint32_t table = main_table) const;
  [[nodiscard]] const Target& target(TargetId id) const { return targets_[id]; }
  /// With nexthop objects and their groups looked up.
  [[nodiscard]] std::vector<Gateway> gateways(const Target& target) const;
  /// Those that are in use, and that `wanted` accepts.
  [[nodiscard]] std::vector<TargetId> targets_where(
      const std::function<bool(const Target&)>& wanted) const;
  [[nodiscard]] bool uses(const Target& target, const std::set<unsigned>& links) const;
  /// The next prefix of the main table that may have a route to the target.
  [[nodiscard]] net::IpCursor next_of(TargetId id, const net::IpCursor& after) const;

 private:
  struct Object {
    std::optional<Gateway> gateway;
    std::vector<std::pair<std::uint32_t, unsigned>> members;  ///< With their weights.

    bool operator==(const Object&) const = default;
  };
  struct Sweep {
    std::uint32_t table = 0;
    TargetId target = 0;                ///< Retained.
    std::uint32_t kept_generation = 0;  ///< Routes of earlier ones go.
    net::IpCursor at;
  };

  void apply_route(const nlmsghdr& message);
  void apply_ipv4(const nlmsghdr& message, const rtmsg& header, const Attributes& attributes,
                  const net::IpPrefix& prefix, std::uint32_t metric, RouteList& list);
  void apply_ipv6(const nlmsghdr& message, const rtmsg& header, const Attributes& attributes,
                  const net::IpPrefix& prefix, std::uint32_t metric, RouteList& list);
  /// Removes what an IPv6 route replaces, and returns its place in the list.
  std::size_t remove_replaced(RouteList& list, std::uint32_t metric, const Target& target);
  Route make_route(const net::IpPrefix& prefix, Target target, std::uint32_t metric);
  void apply_object(const nlmsghdr& message);
  void remove_object(std::uint32_t id);
  void start_sweeps(const std::vector<TargetId>& targets);
  bool remove_routes(RouteList& list, const std::function<bool(const Route&)>& unwanted);

  std::uint8_t own_protocol_;
  unsigned virtual_interface_;
  std::set<std::uint32_t> wanted_tables_{main_table};
  net::Interner<Target, net::IpIndex> targets_;
  std::map<std::uint32_t, RouteTable> tables_;
  std::map<std::uint32_t, std::pair<Object, std::uint32_t>> objects_;  ///< With the generation.
  std::uint32_t generation_ = 0;
  DumpScope dumping_;  ///< Empty once the dump has ended.
  bool hears_advertisements_ = false;
  std::deque<Sweep> sweeps_;
  RouteChanges changes_;
};

}  // namespace fourmap::control::host
