// The config of all that touches the machine: [dataplane], [[port]] and [virtual-interface].
#pragma once

#include "dataplane/api/options.hpp"
#include "dataplane/api/settings.hpp"

namespace fourmap::control::host {

/// An address, with the name of its interface if it is link-local.
using GatewayName = std::pair<net::IpAddress, std::string>;

/// A route that bypasses Linux.
struct StaticRoute {
  net::IpPrefix prefix;
  net::MacAddress neighbour;
  std::uint16_t vlan = 0;
  std::optional<GatewayName> bfd;  ///< The route is used only while BFD to this one is up.

  bool operator==(const StaticRoute&) const = default;
};

/// What the tables hold of a port.
struct PortConfig {
  dataplane::Role role = dataplane::Role::core;
  std::vector<std::pair<std::uint16_t, dataplane::Role>> vlans;
  std::vector<StaticRoute> routes;
  dataplane::Transit transit = dataplane::Transit::kernel;

  bool operator==(const PortConfig&) const = default;
};

/// What the routing daemon beside us finds to announce. Each includes those before it.
enum class IgpOffer : std::uint8_t { nothing, virtual_address, mapping_prefixes };

/// The routes that we write for routing daemons to find.
struct VirtualInterfaceConfig {
  std::optional<net::Ipv6Address> address;
  std::uint32_t table = 464;
  std::uint8_t protocol = 46;
  bool remote_routes = true;
  std::uint8_t distance = 0;                  ///< Of our IPv4 routes, as FRR reads it.
  std::uint32_t prefix_lifetime_seconds = 0;  ///< Of what we offer the IGP; 0 for no end.

  bool operator==(const VirtualInterfaceConfig&) const = default;
};

struct Config {
  dataplane::Options dataplane;
  std::vector<PortConfig> ports;  ///< In the order of `dataplane.ports`.
  VirtualInterfaceConfig virtual_interface;
  std::string user;                           ///< To become after start. Empty to stay who we are.
  bool virtual_interface_by_default = false;  ///< No key says whether there is one.

  /// Null if no port has the number.
  [[nodiscard]] const PortConfig* port(dataplane::PortId number) const {
    const auto found = std::ranges::find(dataplane.ports, number, &dataplane::PortOptions::number);
    return found == dataplane.ports.end() ? nullptr : &ports[found - dataplane.ports.begin()];
  }

  bool operator==(const Config&) const = default;
};

/// Indexed by `Role`, for those that a config can name.
inline constexpr std::array<std::string_view, 4> role_names{"none", "core", "customer", "upstream"};
constexpr std::string_view name(dataplane::Role role) { return role_names[std::size_t(role)]; }

}  // namespace fourmap::control::host
