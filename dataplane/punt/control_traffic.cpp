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
/// RIP, RIPng, BFD over one hop and over several, and Babel.
constexpr std::array<std::uint16_t, 5> udp_ports{520, 521, 3784, 4784, 6696};

bool is_control_payload(std::uint8_t protocol, net::ByteReader payload) {
  if (protocol == IPPROTO_ICMPV6) {
    const std::uint8_t type = payload.u8();
    return type >= ND_ROUTER_SOLICIT && type <= ND_NEIGHBOR_ADVERT;
  }
  const std::uint16_t source = payload.u16();
  const std::uint16_t destination = payload.u16();
  if (protocol == IPPROTO_TCP) return source == bgp_port || destination == bgp_port;
  if (protocol == IPPROTO_UDP) return std::ranges::binary_search(udp_ports, destination);
  return protocol == ospf || protocol == vrrp;
}

}  // namespace

bool is_control_traffic(net::ByteView frame) {
  net::ByteReader reader(frame);
  reader.take(2 * ETH_ALEN);
  std::uint16_t type = reader.u16();
  if (type == ETH_P_8021Q) {
    reader.u16();
    type = reader.u16();
  }
  if (type == ETH_P_IPV6) {
    const net::ByteView header = reader.take(40);
    return reader.ok() && is_control_payload(header[6], reader);
  }
  if (type == ETH_P_IP) {
    const net::ByteView header = reader.take(20);
    if (!reader.ok()) return false;
    const bool later_fragment = (net::load<std::uint16_t>(&header[6]) & 0x1fff) != 0;
    reader.take(std::max(header[0] & 0xf, 5) * 4 - header.size());
    return !later_fragment && is_control_payload(header[9], reader);
  }
  // IS-IS comes in 802.3 frames, which have a length in place of a type.
  return reader.ok() && (type == ETH_P_ARP || type == ETH_P_SLOW || type <= ETH_DATA_LEN);
}

}  // namespace fourmap::dataplane
