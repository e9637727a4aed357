#include "dataplane/capture/link_types.hpp"

#include "dataplane/packet/wire.hpp"
#include "net/address.hpp"

namespace fourmap::dataplane {
namespace {

constexpr std::uint16_t bsd_null = 0, old_raw = 12, openbsd_raw = 14, raw = 101, bsd_loop = 108,
                        linux_cooked = 113, raw_ipv4 = 228, raw_ipv6 = 229, linux_cooked2 = 276;

net::Bytes framed(std::uint16_t type, bool multicast, const net::ByteReader& reader) {
  constexpr net::MacAddress us{{2, 0, 0, 0, 0, 1}}, sender{{2, 0, 0, 0, 0, 2}},
      broadcast{{0xff, 0xff, 0xff, 0xff, 0xff, 0xff}};
  net::Bytes frame;
  if (!reader.ok()) return frame;
  net::ByteWriter(frame)
      .bytes((multicast ? broadcast : us).bytes)
      .bytes(sender.bytes)
      .u16(type)
      .bytes(reader.rest());
  return frame;
}

net::Bytes framed_ip(const net::ByteReader& reader) {
  const unsigned version = reader.empty() ? 0 : reader.rest()[0] >> 4;
  return framed(version == 4 ? ethernet::ipv4 : version == 6 ? ethernet::ipv6 : 0, false, reader);
}

bool is_group(unsigned cooked_packet_type) {
  constexpr unsigned broadcast = 1, multicast = 2;
  return cooked_packet_type == broadcast || cooked_packet_type == multicast;
}

}  // namespace

Result<net::Bytes> as_ethernet(std::uint16_t link_type, net::ByteView packet) {
  net::ByteReader reader(packet);
  switch (link_type) {
    case link_type_ethernet:
      return net::Bytes(packet.begin(), packet.end());
    case bsd_null:
    case bsd_loop:
      reader.u32();  // An address family, whose numbers differ between systems.
      return framed_ip(reader);
    case raw:
    case old_raw:
    case openbsd_raw:
    case raw_ipv4:
    case raw_ipv6:
      return framed_ip(reader);
    case linux_cooked: {
      const bool multicast = is_group(reader.u16());
      reader.take(12);
      const std::uint16_t type = reader.u16();
      return framed(type, multicast, reader);
    }
    case linux_cooked2: {
      const std::uint16_t type = reader.u16();
      reader.take(8);
      const bool multicast = is_group(reader.u8());
      reader.take(9);
      return framed(type, multicast, reader);
    }
    default:
      return fail("link type {} is not Ethernet, Linux cooked, loopback or raw IP", link_type);
  }
}

}  // namespace fourmap::dataplane
