// This folder translates whole packets, and those that ICMP errors quote (RFC 7915). It looks
// nothing up and sends nothing: addresses come in, and the new payload goes into the caller's
// buffer. Any thread may call it. Its only state is `Identifications`, of which each worker has
// one.
#pragma once

#include "dataplane/translate/icmp_types.hpp"

namespace fourmap::dataplane {

template <class Address>
struct AddressPair {
  Address source;
  Address destination;

  [[nodiscard]] net::Sum sum() const {
    return net::sum(source.to_bytes()) + net::sum(destination.to_bytes());
  }
  bool operator==(const AddressPair&) const = default;
};
using Ipv4Pair = AddressPair<net::Ipv4Address>;
using Ipv6Pair = AddressPair<net::Ipv6Address>;

inline Ipv4Pair addresses_of(const Ipv4Packet& packet) {
  return {packet.header.source, packet.header.destination};
}
inline Ipv6Pair addresses_of(const Ipv6Packet& packet) {
  return {packet.source, packet.destination};
}

/// An IPv6 packet on its way out. It has a fragment header if `payload.fragment` is partial.
struct Ipv6Output {
  static constexpr std::size_t max_header_size = ipv6::size + ipv6::fragment_header_size;

  Ipv6Header header;  ///< Its next header and payload length follow from `payload`.
  Ipv6Pair addresses;
  Payload payload;

  /// Returns the part of `out` that the headers take.
  net::ByteView write_headers(std::span<std::uint8_t> out) const;
};

struct Ipv4Output {
  Ipv4Header header;
  net::ByteView options;
  net::ByteView payload;
};

/// Large enough for any payload.
using Scratch = std::span<std::uint8_t>;

/// For all but ICMP errors. TTLs are copied, and a missing UDP checksum is computed.
OrDrop<Ipv6Output> translate(const Ipv4Packet& packet, const Ipv6Pair& addresses,
                             const Marking& marking, Scratch scratch);
/// Likewise. Without a fragment header the identification is left zero.
OrDrop<Ipv4Output> translate(const Ipv6Packet& packet, const Ipv4Pair& addresses,
                             const Marking& marking, Scratch scratch);

/// An ICMP error, read, with the new addresses of the packet that it quotes.
template <class Packet, class Pair>
struct QuotingError {
  IcmpError error;
  Packet quoted;
  Pair quoted_addresses;
};
using Icmpv4Error = QuotingError<Ipv4Packet, Ipv6Pair>;
using Icmpv6Error = QuotingError<Ipv6Packet, Ipv4Pair>;

OrDrop<Ipv6Output> translate(const Ipv4Packet& packet, const Icmpv4Error& error,
                             const Ipv6Pair& addresses, const Marking& marking, Mtus mtus,
                             Scratch scratch);
OrDrop<Ipv4Output> translate(const Ipv6Packet& packet, const Icmpv6Error& error,
                             const Ipv4Pair& addresses, const Marking& marking, Mtus mtus,
                             Scratch scratch);

/// True for the start of a UDP datagram whose sender gave no checksum.
bool lacks_udp_checksum(const Payload& payload);

}  // namespace fourmap::dataplane
