#include "dataplane/packet/icmp.hpp"

#include <algorithm>

namespace fourmap::dataplane {
namespace {

constexpr std::size_t min_extended_quote = 128;
/// Version 2, and the reserved bits. A checksum and an object's header follow (RFC 4884 section 7).
constexpr std::uint16_t extension_version = 0x2000;

/// The length attribute: where it lies in `IcmpHeader::rest`, and what it counts.
struct Attribute {
  unsigned shift;
  std::size_t unit;
};

std::optional<Attribute> attribute_of(Family family, std::uint8_t type) {
  if (family == Family::ipv4 && (type == icmp4::unreachable || type == icmp4::time_exceeded ||
                                 type == icmp4::parameter_problem)) {
    return Attribute{16, 4};
  }
  if (family == Family::ipv6 && (type == icmp6::unreachable || type == icmp6::time_exceeded)) {
    return Attribute{24, 8};
  }
  return std::nullopt;
}

/// Where the extension starts in the `body` of an error whose length attribute says `stated`.
std::optional<std::size_t> extension_offset(net::ByteView body, std::size_t stated) {
  if (stated == 0 || stated > body.size()) return std::nullopt;
  if (stated >= min_extended_quote) return stated;
  // RFC 4884 forbids a length below 128. Yet some routers state one, and pad the quote or not.
  // Older routers leave other values in the attribute, so an extension header must confirm it.
  for (const std::size_t offset : {stated, min_extended_quote}) {
    net::ByteReader reader(body);
    reader.take(offset);
    if (reader.u16() == extension_version && !reader.take(6).empty()) return offset;
  }
  return std::nullopt;
}

}  // namespace

OrDrop<IcmpError> IcmpError::parse(Family family, net::ByteView message) {
  net::ByteReader reader(message);
  IcmpError error{.header = {.type = reader.u8(), .code = reader.u8()}};
  reader.u16();
  error.header.rest = reader.u32();
  if (!reader.ok()) return Dropped(Drop::truncated);
  error.quote = reader.rest();

  if (const auto attribute = attribute_of(family, error.header.type)) {
    const std::size_t length = ((error.header.rest >> attribute->shift) & 0xff) * attribute->unit;
    error.header.rest &= ~(0xffU << attribute->shift);
    if (const auto offset = extension_offset(error.quote, length)) {
      error.extension = error.quote.subspan(*offset);
      error.quote = error.quote.first(length);
    }
  }
  return error;
}

net::ByteView IcmpError::write(Family family, std::span<std::uint8_t> out,
                               net::Sum addresses) const {
  const std::size_t room = out.size() - icmp::size;
  const auto attribute = attribute_of(family, header.type);
  const bool extended =
      attribute && !extension.empty() && min_extended_quote + extension.size() <= room;

  std::uint32_t rest = header.rest;
  std::size_t quoted = std::min(quote.size(), room);
  if (extended) {
    // Rounding down keeps padding from being taken for part of a packet that was cut short.
    const std::size_t units =
        std::min({quoted, room - extension.size(), 0xff * attribute->unit}) / attribute->unit;
    quoted = std::max(units * attribute->unit, min_extended_quote);
    rest |= static_cast<std::uint32_t>(quoted / attribute->unit) << attribute->shift;
  }

  const auto message = out.first(icmp::size + quoted + (extended ? extension.size() : 0));
  std::ranges::fill(message, 0);
  message[0] = header.type;
  message[icmp::code] = header.code;
  net::store<std::uint32_t>(&message[icmp::rest], rest);
  std::ranges::copy(quote.first(std::min(quoted, quote.size())), message.begin() + icmp::size);
  if (extended) std::ranges::copy(extension, message.last(extension.size()).begin());

  net::Sum sum = net::sum(message);
  if (family == Family::ipv6) sum += icmpv6_pseudo_header(addresses, message.size());
  net::store_raw(&message[icmp::checksum], net::checksum(sum));
  return message;
}

InterfaceExtension interface_extension(const net::Ipv6Address& address) {
  std::array<std::uint8_t, 28> extension{
      0x20, 0,  0, 0,     // version 2, and the checksum
      0,    24, 2, 0x04,  // an Interface Information Object: the incoming one, with an address
      0,    2,  0, 0,     // of family IPv6
  };
  std::ranges::copy(address.bytes, extension.end() - address.bytes.size());
  net::store_raw(&extension[2], net::checksum(net::sum(extension)));
  return extension;
}

}  // namespace fourmap::dataplane
