// The network that the generator plays: the PE's neighbours on both links, and the local hosts
// behind those on the customer link.
#pragma once

#include <optional>

#include "load/workload.hpp"
#include "net/mapping.hpp"

namespace fourmap::load {

enum class Side : std::uint8_t { customer, core };

/// The Ethernet addresses on one link.
struct LinkAddresses {
  net::MacAddress own;
  net::MacAddress pe;
};

/// The IP addresses on one link, both of one family.
struct Peering {
  net::IpAddress own;
  net::IpAddress pe;
};

/// A router that the generator plays.
struct Neighbour {
  LinkAddresses macs;
  std::uint16_t vlan = 0;         ///< 0 for no tag.
  std::vector<Peering> peerings;  ///< Empty if it takes no part in ARP or neighbour discovery.
};

net::IpAddress address_after(const net::IpAddress& address, std::uint32_t steps);

/// 02:00:NN:NN:00:02 on the customer link, and 02:00:NN:NN:01:02 in the core.
net::MacAddress neighbour_mac(Side side, unsigned number);

struct Layout {
  [[nodiscard]] net::Ipv4Address host(unsigned number) const;
  /// The number of the neighbour that a local host is behind.
  [[nodiscard]] std::optional<unsigned> neighbour_of(net::Ipv4Address address) const;
  /// It leads to the neighbour of its first host.
  [[nodiscard]] net::Ipv4Prefix route(unsigned number) const;

  /// Each VLAN of the customer link has a subnet of this size, after that of the one before.
  [[nodiscard]] std::uint32_t subnet_size() const;
  [[nodiscard]] unsigned count(Side side) const;
  /// A link's only neighbour has the port's own MAC address.
  [[nodiscard]] std::vector<Neighbour> neighbours(Side side, const LinkAddresses& port) const;

  /// One host, one next hop, and no tags.
  [[nodiscard]] bool is_plain() const;

  net::Binding local;
  workload::Customers customers{1, 1, 1, 0};
  unsigned next_hops = 1;
  unsigned core_vlan = 0;
  /// Those of each link's first neighbour.
  std::vector<Peering> customer_peerings;
  std::vector<Peering> core_peerings;
};

}  // namespace fourmap::load
