// How the PE treats packets, apart from its rules and routes.
#pragma once

#include <optional>
#include <vector>

#include "dataplane/api/role.hpp"
#include "net/mapping.hpp"

namespace fourmap::dataplane {

struct Settings {
  net::Ipv4Address ipv4;  ///< The source of our ICMPv4 errors.
  net::Ipv6Address ipv6;  ///< The source of our ICMPv6 errors.
  /// Stands in for an IPv6 router whose address embeds no IPv4 address.
  net::Ipv4Address rfc6791_address;
  std::uint16_t ipv4_mtu = 1500;         ///< At least 68. A next hop's own MTU may lower it.
  std::uint16_t ipv6_mtu = 1500;         ///< At least 1280. Likewise.
  std::uint16_t lowest_ipv6_mtu = 1280;  ///< At least 1280. For packets without DF.
  bool flow_label = true;                ///< From the flow hash, or else zero.
  /// What `Forwarding::both` sends: `encapsulation` or `translation`.
  net::Forwarding prefer = net::Forwarding::encapsulation;
  /// Replaces the DSCP, 0 to 63, of each header that we write. By default it is copied.
  std::optional<std::uint8_t> dscp;
  /// Lowers the MSS of TCP SYNs so that full segments fit `lowest_ipv6_mtu`.
  bool clamp_mss = false;
  /// Lets the well-known prefix embed non-global addresses, against RFC 6052 section 3.1.
  bool well_known_prefix_non_global = false;
  /// Names the IPv6 router in an extension (RFC 5837) of errors sent from `rfc6791_address`.
  bool rfc6791_extension = false;
  /// Drops whole UDP packets that have no checksum, where translation would compute one.
  bool drop_udp_without_checksum = false;
  std::uint8_t tunnel_hop_limit = 64;
  /// ICMP errors that each worker may originate a second; 0 for none.
  std::uint32_t icmp_errors_per_second = 1000;
  /// What one circuit may send through the slow path of a worker that is behind; 0 for no limit.
  std::uint32_t slow_packets_per_second = 100'000;
  /// Answers a packet that we have no way to carry with Destination Unreachable.
  bool icmp_unreachable = true;

  /// Counts the traffic of each remote mapping prefix, at a cost to the packet rate.
  bool meter_prefixes = false;

  bool operator==(const Settings&) const = default;
};

/// The index of a port in a worker's list of queues.
using PortId = std::uint8_t;
inline constexpr std::size_t max_ports = 64;

/// A port and an outer VLAN number, which is 0 for the port itself.
using CircuitKey = std::uint32_t;
template <class Word>
constexpr Word circuit_key(const Word& port, const Word& vlan) {
  return port << 12 | vlan;
}
constexpr CircuitKey circuit_key(PortId port, std::uint16_t vlan) {
  return circuit_key<CircuitKey>(port, vlan);
}

/// Who gets the IPv4 on an AF_XDP port that is neither for the host nor 4map6 traffic.
enum class Transit : std::uint8_t { kernel, workers };

/// The MAC address of an interface that Linux has above a port, such as VRRP's macvlan, and the
/// VLANs of that interface. 0 stands for no tag.
struct UpperAddress {
  net::MacAddress mac;
  std::uint16_t vlan = 0;
  std::uint16_t inner_vlan = 0;

  bool operator==(const UpperAddress&) const = default;
};

struct PortSettings {
  /// For untagged frames, and for tagged ones too while `vlans` is empty.
  Role role = Role::core;
  /// If there are any, other VLANs have `Role::none`.
  std::vector<std::pair<std::uint16_t, Role>> vlans;
  /// If set, unicast frames for any other address are not forwarded.
  std::optional<net::MacAddress> mac;
  Transit transit = Transit::kernel;
  /// Frames for these are forwarded too, each on its own VLAN. `mac` counts on all.
  std::vector<UpperAddress> upper_addresses;
  /// The device must not filter by `mac`. It is set for a VRRP backup too, so that a failover does
  /// not wait for the device.
  bool promiscuous = false;

  bool operator==(const PortSettings&) const = default;
};

}  // namespace fourmap::dataplane
