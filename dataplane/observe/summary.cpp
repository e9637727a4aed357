#include "dataplane/api/summary.hpp"

#include "dataplane/packet/packet.hpp"

namespace fourmap::dataplane {
namespace {

std::optional<std::array<std::uint16_t, 2>> ports_of(const Payload& payload) {
  net::ByteReader reader(payload.bytes);
  const std::array ports{reader.u16(), reader.u16()};
  const bool has_ports = payload.protocol == protocol::tcp || payload.protocol == protocol::udp;
  if (!has_ports || payload.fragment.offset != 0 || !reader.ok()) return std::nullopt;
  return ports;
}

}  // namespace

Summary Summary::of(net::ByteView frame) {
  const auto link = Link::parse(frame);
  if (!link) return {};
  Summary summary{.destination_mac = net::load_raw<net::MacAddress>(frame.data()),
                  .source_mac = net::load_raw<net::MacAddress>(&frame[ethernet::source]),
                  .vlan = link->vlan,
                  .ether_type = link->type};
  net::ByteView ip = link->payload;
  if (link->type == ethernet::ipv6 && ip.size() >= ipv6::size) {
    summary.source = net::Ipv6Address::from_bytes(ip.subspan(ipv6::source));
    summary.destination = net::Ipv6Address::from_bytes(ip.subspan(ipv6::destination));
    const auto packet = Ipv6Packet::parse(ip, Extent::quoted);
    summary.protocol = packet ? packet->payload.protocol : ip[ipv6::next_header];
    if (!packet) return summary;
    summary.ports = ports_of(packet->payload);
    if (summary.protocol != protocol::ipv4 || packet->payload.fragment.offset != 0) return summary;
    ip = packet->payload.bytes;
  } else if (link->type == ethernet::ipv4 && ip.size() >= ipv4::size) {
    summary.source = net::Ipv4Address::from_bytes(ip.subspan(ipv4::source));
    summary.destination = net::Ipv4Address::from_bytes(ip.subspan(ipv4::destination));
    summary.protocol = ip[ipv4::protocol];
  } else {
    return summary;
  }
  if (const auto packet = Ipv4Packet::parse(ip, Extent::quoted))
    summary.ports = ports_of(packet->payload);
  return summary;
}

}  // namespace fourmap::dataplane
