#include "load/layout.hpp"

#include "load/hosts.hpp"

namespace fourmap::load {

net::IpAddress address_after(const net::IpAddress& address, std::uint32_t steps) {
  if (address.ipv4() != nullptr) return net::Ipv4Address{address.ipv4()->value + steps};
  return net::Ipv6Address::from_number(address.ipv6()->number() + steps);
}

net::MacAddress neighbour_mac(Side side, unsigned number) {
  net::MacAddress mac{{2, 0, 0, 0, static_cast<std::uint8_t>(side), 2}};
  net::store<std::uint16_t>(&mac.bytes[2], number);
  return mac;
}

net::Ipv4Address Layout::host(unsigned number) const {
  if (customers.hosts == 1) return net::Ipv4Address::from_bytes(local_host(local).ipv4);
  return {local.block.address().value + customers.first_offset(size_of(local.block)) + number};
}

std::optional<unsigned> Layout::neighbour_of(net::Ipv4Address address) const {
  const std::uint32_t number = address.value - host(0).value;
  if (number >= customers.hosts) return std::nullopt;
  return customers.neighbour_of(number);
}

net::Ipv4Prefix Layout::route(unsigned number) const {
  const unsigned size = customers.route_size();
  return net::Ipv4Prefix::containing(host(number * size), 32 - std::countr_zero(size));
}

std::uint32_t Layout::subnet_size() const {
  constexpr unsigned network_pe_and_broadcast = 3;
  const unsigned on_a_vlan = (customers.neighbours - 1) / customers.vlans + 1;
  return std::max(256U, std::bit_ceil(on_a_vlan + network_pe_and_broadcast));
}

unsigned Layout::count(Side side) const {
  return side == Side::core ? next_hops : customers.neighbours;
}

std::vector<Neighbour> Layout::neighbours(Side side, const LinkAddresses& port) const {
  const bool core = side == Side::core;
  const unsigned vlans = core ? 1 : customers.vlans;
  std::vector<Neighbour> all(count(side));
  for (unsigned number = 0; number < all.size(); ++number) {
    Neighbour& neighbour = all[number];
    neighbour.macs = {all.size() == 1 ? port.own : neighbour_mac(side, number), port.pe};
    neighbour.vlan = core ? core_vlan : customers.vlan_of(number);
    const std::uint32_t subnet = number % vlans * subnet_size();
    for (const Peering& first : core ? core_peerings : customer_peerings) {
      neighbour.peerings.push_back(
          {address_after(first.own, subnet + number / vlans), address_after(first.pe, subnet)});
    }
  }
  return all;
}

bool Layout::is_plain() const {
  return customers.hosts == 1 && customers.first_vlan == 0 && next_hops == 1 && core_vlan == 0;
}

}  // namespace fourmap::load
