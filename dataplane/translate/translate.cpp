#include "dataplane/translate/translate.hpp"

#include <algorithm>

#include "dataplane/translate/header.hpp"

namespace fourmap::dataplane {
namespace {

/// The sums of a packet's addresses in each family, and where the packet is going.
struct Crossing {
  Family to;
  net::Sum ipv4_addresses;
  net::Sum ipv6_addresses;

  /// What a checksum gains if its pseudo-header had `ipv4` in the one family and `ipv6` in the
  /// other.
  [[nodiscard]] net::Sum delta(net::Sum ipv4, net::Sum ipv6) const {
    return to == Family::ipv6 ? ipv6 + net::negated(ipv4) : ipv4 + net::negated(ipv6);
  }
};

/// Updates the checksum at `field` for a pseudo-header whose sum grew by `delta`.
void update_checksum(std::uint8_t* field, net::Sum delta, const Transport& transport) {
  std::uint16_t checksum = net::updated(net::load_raw<std::uint16_t>(field), delta);
  if (checksum == 0) [[unlikely]] {
    if (transport.zero_is_none) checksum = 0xffff;
  }
  net::store_raw(field, checksum);
}

OrDrop<std::uint8_t> translate_protocol(std::uint8_t number, Family to) {
  const std::uint8_t own_icmp = to == Family::ipv6 ? protocol::icmp : protocol::icmpv6;
  const std::uint8_t other_icmp = to == Family::ipv6 ? protocol::icmpv6 : protocol::icmp;
  if (number == own_icmp) return other_icmp;
  // The other family's ICMP would slip past the checks on errors, and an IPv4 payload must not be
  // read as IPv6 extension headers.
  if (number == other_icmp || number == protocol::igmp || is_extension_header(number)) {
    return Dropped(Drop::untranslatable_protocol);
  }
  return number;
}

OrDrop<> translate_echo(std::span<std::uint8_t> message, std::size_t length,
                        const Crossing& crossing) {
  const bool to_ipv6 = crossing.to == Family::ipv6;
  if (message.empty()) return {};
  const bool request = message[0] == (to_ipv6 ? icmp4::echo : icmp6::echo);
  if (!request && message[0] != (to_ipv6 ? icmp4::echo_reply : icmp6::echo_reply)) {
    return Dropped(Drop::untranslatable_icmp);
  }
  const net::Sum old_type = net::sum(message.first(1));
  if (to_ipv6) {
    message[0] = request ? icmp6::echo : icmp6::echo_reply;
  } else {
    message[0] = request ? icmp4::echo : icmp4::echo_reply;
  }
  if (message.size() < icmp::rest) return {};
  const net::Sum delta = net::sum(message.first(1)) + net::negated(old_type) +
                         crossing.delta(0, icmpv6_pseudo_header(crossing.ipv6_addresses, length));
  update_checksum(&message[icmp::checksum], delta, {});
  // ICMPv4 has no pseudo-header, so an echo reply can be all zeros, and its checksum is then
  // 0xffff.
  if (net::sum(message) == 0) net::store<std::uint16_t>(&message[icmp::checksum], 0xffff);
  return {};
}

void compute_udp_checksum(std::span<std::uint8_t> datagram, net::Sum addresses) {
  const net::Sum sum =
      net::sum(datagram) + addresses + net::word(datagram.size()) + net::word(protocol::udp);
  const std::uint16_t checksum = net::checksum(sum);
  net::store_raw<std::uint16_t>(&datagram[udp::checksum], checksum == 0 ? 0xffff : checksum);
}

/// A quote keeps whatever is cut off or missing as it is: only its sender's matching counts.
OrDrop<Payload> translate_payload(const Payload& payload, const Crossing& crossing, Extent extent,
                                  Scratch scratch) {
  const bool whole = extent == Extent::whole;
  const auto number = translate_protocol(payload.protocol, crossing.to);
  if (!number) return Dropped(number.error());
  const bool is_icmp = *number != payload.protocol;
  if (is_icmp && whole && payload.fragment.is_partial()) return Dropped(Drop::fragmented_icmp);

  const auto bytes = scratch.first(std::min(scratch.size(), payload.bytes.size()));
  std::ranges::copy(payload.bytes.first(bytes.size()), bytes.begin());
  const Payload out{*number, bytes, payload.length, payload.fragment};
  if (payload.fragment.offset != 0) return out;

  const Transport& transport = transports[payload.protocol];
  if (whole && bytes.size() < (is_icmp ? icmp::size : transport.min_size)) {
    return Dropped(Drop::truncated);
  }
  if (is_icmp) {
    if (const auto done = translate_echo(bytes, payload.length, crossing); !done) {
      return Dropped(done.error());
    }
  } else if (lacks_udp_checksum(payload)) {
    // Tunnels may do without one in IPv6 too (RFC 6935), and IPv4 always may.
    if (!whole || crossing.to == Family::ipv4) return out;
    if (payload.fragment.more) return Dropped(Drop::udp_without_checksum);
    const std::size_t length = net::load<std::uint16_t>(&bytes[udp::length]);
    if (length < udp::size || length > bytes.size()) return Dropped(Drop::malformed);
    compute_udp_checksum(bytes.first(length), crossing.ipv6_addresses);
  } else if (transport.checksum_at != 0 && bytes.size() >= transport.checksum_at + 2U) {
    update_checksum(&bytes[transport.checksum_at],
                    crossing.delta(crossing.ipv4_addresses, crossing.ipv6_addresses), transport);
  }
  return out;
}

OrDrop<Ipv6Output> translate_packet(const Ipv4Packet& packet, const Ipv6Pair& addresses,
                                    const Marking& marking, Extent extent, Scratch scratch) {
  const Crossing crossing{Family::ipv6, addresses_of(packet).sum(), addresses.sum()};
  const auto payload = translate_payload(packet.payload, crossing, extent, scratch);
  if (!payload) return Dropped(payload.error());
  return Ipv6Output{to_ipv6(packet.header, payload->length, marking, packet.flow_hash()), addresses,
                    *payload};
}

Ipv4Output ipv4_output(const Ipv6Packet& packet, const Payload& payload, const Ipv4Pair& addresses,
                       const Marking& marking) {
  Ipv6Header plain = packet.header;
  plain.next_header = payload.protocol;
  plain.payload_length = static_cast<std::uint16_t>(payload.length);
  Ipv4Header header = to_ipv4(plain, addresses.source, addresses.destination, marking);
  if (packet.has_fragment_header) {
    header.id = static_cast<std::uint16_t>(payload.fragment.id);
    header.fragment =
        payload.fragment.offset / 8 | (payload.fragment.more ? ipv4::more_fragments : 0);
  }
  return {.header = header, .payload = payload.bytes};
}

OrDrop<Ipv4Output> translate_packet(const Ipv6Packet& packet, const Ipv4Pair& addresses,
                                    const Marking& marking, Extent extent, Scratch scratch) {
  if (packet.payload.fragment.offset + packet.payload.length > ipv4::max_size - ipv4::size) {
    return Dropped(Drop::malformed);
  }
  // The offsets of later fragments would count an extension header (section 5.1.1).
  if (packet.has_fragment_header && packet.payload.protocol == protocol::authentication) {
    return Dropped(Drop::untranslatable_protocol);
  }
  const Crossing crossing{Family::ipv4, addresses.sum(), addresses_of(packet).sum()};
  const auto payload = translate_payload(packet.payload, crossing, extent, scratch);
  if (!payload) return Dropped(payload.error());
  return ipv4_output(packet, *payload, addresses, marking);
}

/// Room for the headers of a translated quote, and as much of its payload as any error can hold.
class QuoteBuffer {
 public:
  Scratch payload() { return std::span(bytes_).subspan(Ipv6Output::max_header_size); }

  /// Puts `headers` in front of the first `size` bytes of `payload()`.
  net::ByteView with(net::ByteView headers, std::size_t size) {
    const auto all = std::span(bytes_).subspan(Ipv6Output::max_header_size - headers.size());
    std::ranges::copy(headers, all.begin());
    return all.first(headers.size() + size);
  }

 private:
  std::array<std::uint8_t, Ipv6Output::max_header_size + ipv6::min_mtu> bytes_;
};

}  // namespace

net::ByteView Ipv6Output::write_headers(std::span<std::uint8_t> out) const {
  const std::size_t extension = payload.fragment.is_partial() ? ipv6::fragment_header_size : 0;
  Ipv6Header first = header;
  first.next_header = extension != 0 ? protocol::fragment : payload.protocol;
  first.payload_length = static_cast<std::uint16_t>(extension + payload.length);
  store_words(out.data(), first.pack());
  net::store_raw(&out[ipv6::source], addresses.source);
  net::store_raw(&out[ipv6::destination], addresses.destination);
  if (extension != 0) {
    net::store<std::uint16_t>(&out[ipv6::size], payload.protocol << 8);
    net::store<std::uint16_t>(&out[ipv6::size + 2],
                              payload.fragment.offset | (payload.fragment.more ? 1 : 0));
    net::store<std::uint32_t>(&out[ipv6::size + 4], payload.fragment.id);
  }
  return out.first(ipv6::size + extension);
}

bool lacks_udp_checksum(const Payload& payload) {
  return payload.protocol == protocol::udp && payload.fragment.offset == 0 &&
         payload.bytes.size() >= udp::size &&
         net::load_raw<std::uint16_t>(&payload.bytes[udp::checksum]) == 0;
}

OrDrop<Ipv6Output> translate(const Ipv4Packet& packet, const Ipv6Pair& addresses,
                             const Marking& marking, Scratch scratch) {
  return translate_packet(packet, addresses, marking, Extent::whole, scratch);
}

OrDrop<Ipv4Output> translate(const Ipv6Packet& packet, const Ipv4Pair& addresses,
                             const Marking& marking, Scratch scratch) {
  return translate_packet(packet, addresses, marking, Extent::whole, scratch);
}

OrDrop<Ipv6Output> translate(const Ipv4Packet& packet, const Icmpv4Error& error,
                             const Ipv6Pair& addresses, const Marking& marking, Mtus mtus,
                             Scratch scratch) {
  if (packet.payload.fragment.is_partial()) return Dropped(Drop::fragmented_icmp);
  // The checksum is computed afresh below, which must not make a damaged error look sound.
  if (net::checksum(net::sum(packet.payload.bytes)) != 0) return Dropped(Drop::bad_checksum);
  const auto header = to_icmpv6(error.error.header, error.quoted, mtus);
  if (!header) return Dropped(Drop::untranslatable_icmp);

  QuoteBuffer buffer;
  const auto quoted =
      translate_packet(error.quoted, error.quoted_addresses, {}, Extent::quoted, buffer.payload());
  if (!quoted) return Dropped(Drop::bad_quote);
  std::array<std::uint8_t, Ipv6Output::max_header_size> headers{};
  const IcmpError translated{
      *header, buffer.with(quoted->write_headers(headers), quoted->payload.bytes.size()),
      error.error.extension};
  const net::ByteView message =
      translated.write(Family::ipv6, scratch.first(ipv6::min_mtu - ipv6::size), addresses.sum());
  return Ipv6Output{to_ipv6(packet.header, message.size(), marking, packet.flow_hash()),
                    addresses,
                    {.protocol = protocol::icmpv6, .bytes = message, .length = message.size()}};
}

OrDrop<Ipv4Output> translate(const Ipv6Packet& packet, const Icmpv6Error& error,
                             const Ipv4Pair& addresses, const Marking& marking, Mtus mtus,
                             Scratch scratch) {
  const auto header = to_icmpv4(error.error.header, error.quoted, mtus);
  if (!header) return Dropped(Drop::untranslatable_icmp);

  QuoteBuffer buffer;
  const auto quoted =
      translate_packet(error.quoted, error.quoted_addresses, {}, Extent::quoted, buffer.payload());
  if (!quoted) return Dropped(Drop::bad_quote);
  std::array<std::uint8_t, ipv4::size> headers{};
  write_header(headers.data(), quoted->header);
  const IcmpError translated{*header, buffer.with(headers, quoted->payload.size()),
                             error.error.extension};
  const net::ByteView message =
      translated.write(Family::ipv4, scratch.first(icmp4::max_error_size - ipv4::size));
  return ipv4_output(packet, {protocol::icmp, message, message.size(), packet.payload.fragment},
                     addresses, marking);
}

}  // namespace fourmap::dataplane
