// This folder knows the wire formats: offsets, headers as values, ICMP errors, and here the checked
// views of IP packets that the slow path reads. A view points into the bytes that it was read from
// and owns nothing, so any thread may make one. `tally.hpp` has a worker's counters.
#pragma once

#include <expected>
#include <optional>

#include "dataplane/api/counters.hpp"
#include "dataplane/packet/header.hpp"

namespace fourmap::dataplane {

template <class T = void>
using OrDrop = std::expected<T, Drop>;
using Dropped = std::unexpected<Drop>;

/// A quoted packet, inside an ICMP error, may be cut short and its checksum may be wrong.
enum class Extent : std::uint8_t { whole, quoted };

/// An Ethernet frame, past its VLAN tags.
struct Link {
  net::ByteView header;
  /// Of the first tag that names one, or 0. Linux too looks behind tags that carry only a priority.
  std::uint16_t vlan = 0;
  std::uint16_t inner_vlan = 0;  ///< Of the second such tag, or 0.
  std::uint16_t type = 0;
  net::ByteView payload;

  static OrDrop<Link> parse(net::ByteView frame);
};

/// Where a payload lies in its datagram. A packet that is not a fragment is all of it.
struct Fragment {
  std::uint32_t id = 0;
  std::size_t offset = 0;  ///< In bytes.
  bool more = false;

  [[nodiscard]] bool is_partial() const { return offset != 0 || more; }
};

/// What follows the headers of a packet.
struct Payload {
  std::uint8_t protocol = 0;
  net::ByteView bytes;     ///< As many as are there.
  std::size_t length = 0;  ///< As many as the header claims.
  Fragment fragment;

  /// The first byte of an ICMP message of `icmp_protocol`, if this starts one.
  [[nodiscard]] std::optional<std::uint8_t> icmp_type(std::uint8_t icmp_protocol) const {
    if (protocol != icmp_protocol || fragment.offset != 0 || bytes.empty()) return std::nullopt;
    return bytes[0];
  }
};

inline std::uint32_t flow_hash(const Ipv4Header& header, net::ByteView payload) {
  return header.flow_hash(net::ByteReader(payload).u32());
}

struct Ipv4Packet {
  net::ByteView bytes;  ///< Without link padding.
  Ipv4Header header;
  net::ByteView options;
  Payload payload;

  static OrDrop<Ipv4Packet> parse(net::ByteView bytes, Extent extent = Extent::whole);

  [[nodiscard]] bool dont_fragment() const { return (header.fragment & ipv4::dont_fragment) != 0; }
  /// One that any router on the way may send. A redirect is not: it counts only from a gateway, so
  /// it must never pass unchecked or gain an address of ours.
  [[nodiscard]] bool is_icmp_error() const;
  /// Whole and without a source route, so that an address of ours may stand in for its sender.
  [[nodiscard]] bool is_plain() const { return !header.is_fragment() && check_options(); }
  [[nodiscard]] std::uint32_t flow_hash() const {
    return dataplane::flow_hash(header, payload.bytes);
  }
  /// Fails if the options are malformed, or hold a source route with hops left.
  [[nodiscard]] OrDrop<> check_options() const;
};

/// An IPv6 extension header other than a fragment header (RFC 8200 section 4).
struct ExtensionHeader {
  std::uint8_t next = 0;
  net::ByteView body;  ///< From its third octet.

  static ExtensionHeader read(net::ByteReader& reader) {
    return {reader.u8(), reader.take(6 + std::size_t{8} * reader.u8())};
  }
};

struct Ipv6Packet {
  net::ByteView bytes;  ///< Without link padding.
  Ipv6Header header;
  net::Ipv6Address source;
  net::Ipv6Address destination;
  bool has_fragment_header = false;
  /// The offset of a routing header's Segments Left, if that is not zero.
  std::optional<std::size_t> segments_left_at;
  /// Past hop-by-hop, routing and destination options headers, and the first fragment header.
  Payload payload;

  static OrDrop<Ipv6Packet> parse(net::ByteView bytes, Extent extent = Extent::whole);

  [[nodiscard]] bool is_icmp_error() const;
};

/// Writes the header with its checksum, and behind it `options`, a multiple of four bytes.
void write_header(std::uint8_t* at, const Ipv4Header& header, net::ByteView options = {});

/// Takes the next IPv4 option, type and length included, off the front of `options`. Empty at their
/// end.
OrDrop<net::ByteView> next_option(net::ByteView& options);

}  // namespace fourmap::dataplane
