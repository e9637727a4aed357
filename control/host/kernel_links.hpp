// A copy of Linux's links, addresses and neighbours, kept up by netlink messages. There is no I/O
// in here.
#pragma once

#include <map>
#include <optional>
#include <set>
#include <vector>

#include "net/prefix.hpp"

struct nlmsghdr;

namespace fourmap::control::host {

/// Linux's own limit on interfaces above each other.
inline constexpr int most_nested_links = 8;

struct Link {
  /// `master` is a bridge or a bond.
  enum class Kind : std::uint8_t { other, vlan, macvlan, ipvlan, master, vrf };

  bool up = false;  ///< With carrier.
  unsigned mtu = 0;
  unsigned ipv6_mtu = 0;  ///< 0 unless a sysctl or a router advertisement has made it lower.
  net::MacAddress mac;
  Kind kind = Kind::other;
  unsigned parent = 0;  ///< Of a VLAN interface, a macvlan or an ipvlan.
  unsigned master = 0;
  std::uint16_t vlan = 0;
  std::uint16_t vlan_type = 0;  ///< The EtherType of its tag.
  std::string name;

  bool operator==(const Link&) const = default;
};

struct Neighbour {
  std::uint16_t state = 0;  ///< NUD_*
  std::optional<net::MacAddress> mac;

  [[nodiscard]] bool failed() const;
  [[nodiscard]] bool stale() const;
  [[nodiscard]] std::string_view state_name() const;
};
using NeighbourKey = std::pair<net::IpAddress, unsigned>;  ///< With its interface.

/// Interfaces are named by their index.
struct LinkChanges {
  std::set<unsigned> links;
  bool addresses = false;
  std::vector<NeighbourKey> neighbours;  ///< Those whose MAC address or failure changed.

  // Linux drops or changes routes without a word when these happen, though all may be back by now.
  std::set<unsigned> lost_carrier;  ///< With it go the link's nexthop objects.
  std::set<unsigned> flushed;       ///< Set down, deleted, with a new MTU or an IPv4 address less.
  std::set<net::IpAddress> deleted_addresses;  ///< With each go the routes that use it as source.
};

class KernelLinks {
 public:
  void apply(const nlmsghdr& message);
  /// Takes over the result of a dump, after notifications were lost.
  void replace(KernelLinks dumped);
  LinkChanges take_changes();

  [[nodiscard]] const Link* link(unsigned ifindex) const;
  [[nodiscard]] const std::map<unsigned, Link>& links() const { return links_; }
  /// Up, and not on standby as the macvlan of a VRRP backup is.
  [[nodiscard]] bool is_active(unsigned ifindex) const;
  /// In order.
  [[nodiscard]] std::vector<net::IpAddress> addresses() const;
  /// With `ifindex` 0, on any interface.
  [[nodiscard]] bool has_address(const net::IpAddress& address, unsigned ifindex) const;
  [[nodiscard]] const Neighbour* neighbour(const NeighbourKey& key) const;
  [[nodiscard]] const std::map<NeighbourKey, Neighbour>& neighbours() const { return neighbours_; }

 private:
  void apply_link(const nlmsghdr& message);
  void apply_ipv6_settings(const nlmsghdr& message);
  void apply_address(const nlmsghdr& message);
  void apply_neighbour(const nlmsghdr& message);

  std::map<unsigned, Link> links_;
  std::set<std::tuple<net::IpAddress, unsigned, unsigned>> addresses_;  ///< Interface, length.
  std::set<std::tuple<unsigned, net::IpAddress, unsigned>> addresses_by_link_;
  std::map<NeighbourKey, Neighbour> neighbours_;
  LinkChanges changes_;
  std::set<unsigned> new_link_locals_;  ///< Interfaces that have gained or lost one.
};

}  // namespace fourmap::control::host
