#include "bench/headline/network.hpp"

namespace fourmap::bench {
namespace {

using namespace dataplane;

net::MacAddress mac_of_port(PortId port) { return {{2, 0, 0, 0, 1, port}}; }

}  // namespace

Path Neighbour::path() const {
  const std::uint16_t vlan = 1 + number % vlans;
  const PortId port = vlan % customer_ports;
  return {.port = port,
          .vlan = vlan,
          .source = mac_of_port(port),
          .destination =
              net::MacAddress{{2, 0, 0, 2, std::uint8_t(number >> 8), std::uint8_t(number)}}};
}

Path core_path(unsigned number) {
  const PortId port = customer_ports + number;
  return {.port = port,
          .source = mac_of_port(port),
          .destination = net::MacAddress{{2, 0, 0, 3, 0, port}}};
}

void connect_to_network(Scene& scene) {
  Batch batch;
  // In the last /25 of the local block, which no neighbour has.
  const net::Ipv4Address own = Neighbour{1023}.host(0);
  batch.set_settings({.ipv4 = own, .ipv6_mtu = 1540, .clamp_mss = true});
  batch.set_host_addresses({own});

  constexpr NextHopId to_core = 1, first_neighbour = 2;
  batch.set_next_hop(to_core, {core_path(0), core_path(1)});
  batch.set_route(net::Ipv4Prefix{}, std::nullopt);
  std::array<PortSettings, all_ports> ports;
  for (std::uint32_t number = 0; number < neighbours; ++number) {
    const Path path = Neighbour{number}.path();
    batch.set_next_hop(first_neighbour + number, {path});
    batch.set_route(Neighbour{number}.block(), first_neighbour + number);
    if (number < vlans) ports[path.port].vlans.emplace_back(path.vlan, Role::customer);
  }
  for (PortId port = 0; port < all_ports; ++port) {
    ports[port].role = port < customer_ports ? Role::none : Role::core;
    ports[port].mac = mac_of_port(port);
    batch.set_port(port, ports[port]);
  }
  scene.tables().commit(batch);
}

}  // namespace fourmap::bench
