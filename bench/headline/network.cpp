#include "bench/headline/network.hpp"

namespace fourmap::bench {
namespace {

using namespace dataplane;

net::MacAddress mac_of_port(PortId port) { return {{2, 0, 0, 0, 1, port}}; }

}  // namespace

net::Ipv4Address local_host(unsigned number) {
  return {local_block.address().value + customers.first_offset(1U << (32 - local_block.length())) +
          number};
}

unsigned neighbour_of(net::Ipv4Address host) {
  return customers.neighbour_of(host.value - local_host(0).value);
}

net::Ipv4Prefix customer_route(unsigned number) {
  return net::range(local_host(number * customers.route_size()).value,
                    32 - std::countr_zero(customers.route_size()));
}

Path neighbour_path(unsigned number) {
  const std::uint16_t vlan = customers.vlan_of(number);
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
  const net::Ipv4Address own{local_block.address().value + 1};
  batch.set_settings({.ipv4 = own, .ipv6_mtu = 1540, .clamp_mss = true});
  batch.set_host_addresses({own});

  constexpr NextHopId to_core = 1, first_neighbour = 2;
  batch.set_next_hop(to_core, {core_path(0), core_path(1)});
  batch.set_route(net::Ipv4Prefix{}, std::nullopt);
  std::array<PortSettings, all_ports> ports;
  for (std::uint32_t number = 0; number < customers.neighbours; ++number) {
    const Path path = neighbour_path(number);
    batch.set_next_hop(first_neighbour + number, {path});
    if (number < customers.vlans) ports[path.port].vlans.emplace_back(path.vlan, Role::customer);
  }
  for (unsigned number = 0; number < customers.routes(); ++number) {
    const net::Ipv4Prefix route = customer_route(number);
    batch.set_route(route, first_neighbour + neighbour_of(route.address()));
  }
  for (PortId port = 0; port < all_ports; ++port) {
    ports[port].role = port < customer_ports ? Role::none : Role::core;
    ports[port].mac = mac_of_port(port);
    batch.set_port(port, ports[port]);
  }
  scene.tables().commit(batch);
}

}  // namespace fourmap::bench
