// The layout of ICMP errors in both families, with their extensions (RFC 4884).
#pragma once

#include "dataplane/packet/packet.hpp"

namespace fourmap::dataplane {

enum class Family : std::uint8_t { ipv4, ipv6 };

struct IcmpHeader {
  std::uint8_t type = 0;
  std::uint8_t code = 0;
  std::uint32_t rest = 0;  ///< The MTU or pointer, without the length attribute.
};

struct IcmpError {
  IcmpHeader header;
  net::ByteView quote;
  net::ByteView extension;

  static OrDrop<IcmpError> parse(Family family, net::ByteView message);

  /// Writes the message into `out` and returns the part used. The quote is cut to fit; an extension
  /// is left out if the type has none or it cannot fit whole, as a cut one fails its checksum.
  /// `addresses` is the sum of the IPv6 addresses.
  net::ByteView write(Family family, std::span<std::uint8_t> out, net::Sum addresses = 0) const;
};

/// The sum of the pseudo-header of an ICMPv6 message.
constexpr net::Sum icmpv6_pseudo_header(net::Sum addresses, std::size_t length) {
  return addresses + net::word(length) + net::word(protocol::icmpv6);
}

/// An extension that names the interface of an IPv6 router (RFC 5837 section 4).
using InterfaceExtension = std::array<std::uint8_t, 28>;
InterfaceExtension interface_extension(const net::Ipv6Address& address);

}  // namespace fourmap::dataplane
