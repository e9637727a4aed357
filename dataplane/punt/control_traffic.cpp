#include "dataplane/punt/control_traffic.hpp"

#include <linux/if_ether.h>
#include <netinet/icmp6.h>
#include <netinet/in.h>

#include <algorithm>

namespace fourmap::dataplane {
namespace {

constexpr std::uint8_t ospf = 89;
constexpr std::uint8_t vrrp = 112;
constexpr std::uint16_t bgp_port = 179;
/// Over one hop, and over several.
constexpr std::array<std::uint16_t, 2> bfd_ports{3784, 4784};
/// RIP, RIPng and Babel.
constexpr std::array<std::uint16_t, 3> routing_ports{520, 521, 6696};

HostTraffic host_traffic_of(std::uint8_t protocol, net::ByteReader payload) {
  using enum HostTraffic;
  if (protocol == IPPROTO_ICMPV6) {
    const std::uint8_t type = payload.u8();
    return type >= ND_ROUTER_SOLICIT && type <= ND_NEIGHBOR_ADVERT ? neighbours : ordinary;
  }
  const std::uint16_t source = payload.u16();
  const std::uint16_t destination = payload.u16();
  if (protocol == IPPROTO_TCP && (source == bgp_port || destination == bgp_port)) return bgp;
  if (protocol == IPPROTO_UDP) {
    if (std::ranges::binary_search(bfd_ports, destination)) return bfd;
    if (std::ranges::binary_search(routing_ports, destination)) return other_control;
  }
  return protocol == ospf || protocol == vrrp ? other_control : ordinary;
}

}  // namespace

HostTraffic host_traffic_of(const Link& link) {
  using enum HostTraffic;
  net::ByteReader reader(link.payload);
  if (link.type == ETH_P_IPV6) {
    const net::ByteView header = reader.take(40);
    return reader.ok() ? host_traffic_of(header[6], reader) : ordinary;
  }
  if (link.type == ETH_P_IP) {
    const net::ByteView header = reader.take(20);
    if (!reader.ok()) return ordinary;
    const bool later_fragment = (net::load<std::uint16_t>(&header[6]) & 0x1fff) != 0;
    reader.take(std::max(header[0] & 0xf, 5) * 4 - header.size());
    return later_fragment ? ordinary : host_traffic_of(header[9], reader);
  }
  if (link.type == ETH_P_ARP) return neighbours;
  // IS-IS comes in 802.3 frames, which have a length in place of a type.
  return link.type == ETH_P_SLOW || link.type <= ETH_DATA_LEN ? other_control : ordinary;
}

}  // namespace fourmap::dataplane
