#include "dataplane/packet/packet.hpp"

#include <algorithm>

namespace fourmap::dataplane {
namespace {

constexpr std::uint8_t end_of_options = 0, no_operation = 1, loose_route = 131, strict_route = 137;

/// The part of `bytes` that a packet of `length` takes.
OrDrop<net::ByteView> cut(net::ByteView bytes, std::size_t length, Extent extent) {
  if (length > bytes.size() && extent == Extent::whole) return Dropped(Drop::truncated);
  return bytes.first(std::min(length, bytes.size()));
}

/// The length of a fragment is for its destination to judge, but its end must be possible.
bool is_sound(const Payload& payload, std::size_t most) {
  return payload.fragment.offset + payload.length <= most;
}

OrDrop<> read(Link& link, net::ByteView frame) {
  net::ByteReader reader(frame);
  reader.take(ethernet::type);
  link.type = reader.u16();
  for (std::size_t tags = 0; ethernet::is_tag(link.type); ++tags) {
    if (tags == ethernet::max_tags) return Dropped(Drop::too_many_tags);
    const std::uint16_t vlan = reader.u16() & ethernet::vlan_mask;
    if (link.inner_vlan == 0) (link.vlan == 0 ? link.vlan : link.inner_vlan) = vlan;
    link.type = reader.u16();
  }
  if (!reader.ok()) return Dropped(Drop::truncated);
  link.payload = reader.rest();
  link.header = frame.first(frame.size() - link.payload.size());
  return {};
}

OrDrop<> read(Ipv4Packet& packet, net::ByteView bytes, Extent extent) {
  if (bytes.size() < ipv4::size) return Dropped(Drop::truncated);
  const Ipv4Header header = Ipv4Header::unpack(load_words<5>(bytes.data()));
  const std::size_t header_size = (bytes[0] & 0x0fU) * std::size_t{4};
  if (bytes[0] >> 4 != 4 || header_size < ipv4::size || header_size > header.total_length) {
    return Dropped(Drop::malformed);
  }
  const auto own = cut(bytes, header.total_length, extent);
  if (!own || header_size > own->size()) return Dropped(Drop::truncated);

  packet = {
      .bytes = *own,
      .header = header,
      .options = own->subspan(ipv4::size, header_size - ipv4::size),
      .payload = {.protocol = bytes[ipv4::protocol],
                  .bytes = own->subspan(header_size),
                  .length = header.total_length - header_size,
                  .fragment = {.id = header.id,
                               .offset = (header.fragment & ipv4::offset_mask) * std::size_t{8},
                               .more = (header.fragment & ipv4::more_fragments) != 0}}};
  if (extent == Extent::quoted) return {};
  if (net::checksum(net::sum(bytes.first(header_size))) != 0) return Dropped(Drop::bad_checksum);
  if (!is_sound(packet.payload, ipv4::max_size - ipv4::size)) return Dropped(Drop::malformed);
  return {};
}

OrDrop<> read(Ipv6Packet& packet, net::ByteView bytes, Extent extent) {
  if (bytes.size() < ipv6::size) return Dropped(Drop::truncated);
  if (bytes[0] >> 4 != 6) return Dropped(Drop::malformed);
  packet.header = Ipv6Header::unpack(load_words<2>(bytes.data()));
  packet.source = net::load_raw<net::Ipv6Address>(&bytes[ipv6::source]);
  packet.destination = net::load_raw<net::Ipv6Address>(&bytes[ipv6::destination]);
  const std::size_t length = ipv6::size + packet.header.payload_length;
  const auto own = cut(bytes, length, extent);
  if (!own) return Dropped(own.error());
  packet.bytes = *own;

  Payload& payload = packet.payload;
  payload.protocol = packet.header.next_header;
  net::ByteReader reader(own->subspan(ipv6::size));
  // What follows a fragment header is fragmented data.
  while (reader.ok() && is_extension_header(payload.protocol) && !packet.has_fragment_header) {
    const std::size_t start = own->size() - reader.remaining();
    const std::uint8_t type = payload.protocol;
    if (type == protocol::fragment) {
      packet.has_fragment_header = true;
      payload.protocol = reader.u16() >> 8;
      const std::uint16_t field = reader.u16();
      payload.fragment = {.id = reader.u32(), .offset = field & 0xfff8U, .more = (field & 1) != 0};
      continue;
    }
    if (type == protocol::hop_by_hop && start != ipv6::size) return Dropped(Drop::malformed);
    const auto [next, body] = ExtensionHeader::read(reader);
    payload.protocol = next;
    if (type == protocol::routing && reader.ok() && body[1] != 0 && !packet.segments_left_at) {
      packet.segments_left_at = start + 3;
    }
  }
  if (!reader.ok()) return Dropped(Drop::truncated);
  payload.bytes = reader.rest();
  payload.length = length - (own->size() - reader.remaining());
  if (extent == Extent::whole && !is_sound(payload, ipv4::max_size))
    return Dropped(Drop::malformed);
  return {};
}

/// Builds the result where the caller wants it. A copy would stall, by reading in wide pieces what
/// was just written in narrow ones.
template <class View>
OrDrop<View> parsed(auto... arguments) {
  OrDrop<View> view;
  if (const auto done = read(*view, arguments...); !done) view = Dropped(done.error());
  return view;
}

}  // namespace

OrDrop<Link> Link::parse(net::ByteView frame) { return parsed<Link>(frame); }

void write_header(std::uint8_t* at, const Ipv4Header& header, net::ByteView options) {
  store_words(at, header.pack(options.size() / 4, net::big_endian(net::fold(net::sum(options)))));
  std::ranges::copy(options, at + ipv4::size);
}

OrDrop<net::ByteView> next_option(net::ByteView& options) {
  if (options.empty() || options[0] == end_of_options) return net::ByteView{};
  std::size_t length = 1;
  if (options[0] != no_operation) {
    if (options.size() < 2 || options[1] < 2 || options[1] > options.size()) {
      return Dropped(Drop::malformed);
    }
    length = options[1];
  }
  return std::exchange(options, options.subspan(length)).first(length);
}

OrDrop<Ipv4Packet> Ipv4Packet::parse(net::ByteView bytes, Extent extent) {
  return parsed<Ipv4Packet>(bytes, extent);
}

bool Ipv4Packet::is_icmp_error() const {
  const auto type = payload.icmp_type(protocol::icmp);
  return type == icmp4::unreachable || type == icmp4::time_exceeded ||
         type == icmp4::parameter_problem;
}

OrDrop<> Ipv4Packet::check_options() const {
  for (net::ByteView rest = options;;) {
    const auto option = next_option(rest);
    if (!option) return Dropped(option.error());
    if (option->empty()) return {};
    if ((*option)[0] != loose_route && (*option)[0] != strict_route) continue;
    if (option->size() < 3) return Dropped(Drop::malformed);
    // The route is used up once its pointer is past its length (RFC 791 section 3.1).
    if ((*option)[2] <= option->size()) return Dropped(Drop::source_route);
  }
}

OrDrop<Ipv6Packet> Ipv6Packet::parse(net::ByteView bytes, Extent extent) {
  return parsed<Ipv6Packet>(bytes, extent);
}

bool Ipv6Packet::is_icmp_error() const {
  const auto type = payload.icmp_type(protocol::icmpv6);
  return type && *type < icmp6::echo;
}

}  // namespace fourmap::dataplane
