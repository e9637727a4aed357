// A copy of Linux's links, addresses, routes, nexthop objects and neighbours, kept up by netlink
// messages. There is no I/O in here.
#pragma once

#include <absl/container/btree_map.h>
#include <absl/container/inlined_vector.h>

#include <map>
#include <optional>
#include <set>

#include "net/prefix.hpp"

struct nlmsghdr;

namespace fourmap::control::host {

inline constexpr std::uint32_t main_table = 254;

struct Link {
  bool up = false;  ///< With carrier.
  unsigned mtu = 0;
  net::MacAddress mac;
  unsigned parent = 0;  ///< Of a VLAN interface.
  std::uint16_t vlan = 0;

  bool operator==(const Link&) const = default;
};

struct Gateway {
  unsigned ifindex = 0;  ///< 0 if it leads where we cannot follow, as into an SRv6 tunnel.
  std::optional<net::IpAddress> address;  ///< Empty if the destination is on the link.
  unsigned weight = 1;

  auto operator<=>(const Gateway&) const = default;
};

/// Where a route leads: to a nexthop object, to gateways, or with neither nowhere.
struct Target {
  std::uint32_t object = 0;
  std::vector<Gateway> gateways;
  unsigned mtu = 0;

  auto operator<=>(const Target&) const = default;
};

struct Route {
  const Target* target = nullptr;
  std::uint32_t metric = 0;
  bool own = false;  ///< It has our protocol number.

  bool operator==(const Route&) const = default;
};

/// By metric. An IPv6 multipath route is one for each gateway, as it is in Linux.
using RouteList = absl::InlinedVector<Route, 1>;
using RouteTable = absl::btree_map<net::IpPrefix, RouteList>;

struct Neighbour {
  std::uint16_t state = 0;  ///< NUD_*
  std::optional<net::MacAddress> mac;

  [[nodiscard]] bool failed() const;
  [[nodiscard]] bool stale() const;
  [[nodiscard]] std::string_view state_name() const;
};
using NeighbourKey = std::pair<net::IpAddress, unsigned>;  ///< With its interface.

struct KernelChanges {
  bool everything = false;
  bool links = false;
  bool addresses = false;
  /// An IPv4 address, or its link, is back, so that routes which Linux dropped can be written
  /// again.
  bool subnet_returned = false;
  bool virtual_interface_down = false;  ///< It lost its routes, though it may be up again.
  std::vector<std::pair<std::uint32_t, net::IpPrefix>> routes;  ///< With their tables.
  std::vector<NeighbourKey> neighbours;  ///< Those whose MAC address or failure changed.
  /// Linux may have dropped routes without a word, as it does when a link goes down.
  bool needs_dump = false;
};

class KernelState {
 public:
  struct Filter {
    std::set<std::uint32_t> tables{main_table};
    std::uint8_t own_protocol = 0;
    unsigned virtual_interface = 0;  ///< Routes through it are left out.
  };

  explicit KernelState(Filter filter) : filter_(std::move(filter)) {}
  KernelState(KernelState&&) = default;
  KernelState& operator=(KernelState&&) = default;

  void apply(const nlmsghdr& message);
  KernelChanges take_changes() { return std::exchange(changes_, {}); }

  [[nodiscard]] const Link* link(unsigned ifindex) const;
  [[nodiscard]] std::vector<net::IpAddress> addresses() const;
  [[nodiscard]] const RouteTable& routes(std::uint32_t table = main_table) const;
  [[nodiscard]] const std::map<NeighbourKey, Neighbour>& neighbours() const { return neighbours_; }
  /// With nexthop objects and their groups looked up.
  [[nodiscard]] std::vector<Gateway> gateways(const Target& target) const;

 private:
  struct Object {
    std::optional<Gateway> gateway;
    std::vector<std::pair<std::uint32_t, unsigned>> members;  ///< With their weights.

    bool operator==(const Object&) const = default;
  };

  void apply_link(const nlmsghdr& message);
  void apply_address(const nlmsghdr& message);
  void apply_route(const nlmsghdr& message);
  void apply_object(const nlmsghdr& message);
  void apply_neighbour(const nlmsghdr& message);
  void forget_routes_to(std::uint32_t object);
  const Target* intern(Target target);
  [[nodiscard]] bool has_routes(unsigned ifindex) const;

  Filter filter_;
  std::map<unsigned, Link> links_;
  std::set<std::tuple<net::IpAddress, unsigned, unsigned>> addresses_;  ///< Interface, length.
  std::set<Target> targets_;  ///< Shared by routes. Unused ones stay until the next dump.
  std::map<std::uint32_t, RouteTable> tables_;
  std::map<std::uint32_t, Object> objects_;
  std::map<NeighbourKey, Neighbour> neighbours_;
  KernelChanges changes_;
};

}  // namespace fourmap::control::host
