#include "control/bgp/wire/open.hpp"

#include <algorithm>

namespace fourmap::control::bgp {
namespace {

constexpr std::uint8_t bgp_version = 4;
constexpr std::uint8_t capabilities_parameter = 2;
constexpr std::uint8_t extended_parameters = 255;  // RFC 9072

enum Capability : std::uint8_t {
  multiprotocol = 1,
  route_refresh = 2,
  extended_next_hop = 5,
  extended_messages = 6,
  graceful_restart = 64,
  four_octet_as = 65,
  add_path = 69,
};

constexpr std::uint16_t restart_state_bit = 0x8000;
constexpr std::uint16_t restart_time_mask = 0x0fff;
constexpr std::uint8_t forwarding_state_bit = 0x80;
constexpr std::uint8_t receive_bit = 1;
constexpr std::uint8_t send_bit = 2;

/// AFI 1, SAFI 1, with next hops of AFI 2 (RFC 8950 section 4).
constexpr std::array<std::uint8_t, 6> ipv4_over_ipv6{0, 1, 0, 1, 0, 2};

/// Calls `visit(family, flags)` for each known family in a list of AFI, SAFI and flags.
void read_family_flags(net::ByteReader& value, const Numbers& numbers, auto visit) {
  while (!value.empty()) {
    const auto family = family_of({value.u16(), value.u8()}, numbers);
    const std::uint8_t flags = value.u8();
    if (family) visit(*family, flags);
  }
}

void write_family_flags(net::Bytes& value, FamilyCode code, unsigned flags) {
  net::ByteWriter(value).u16(code.afi).u8(code.safi).u8(static_cast<std::uint8_t>(flags));
}

/// AFI, a reserved octet and SAFI, as in the multiprotocol capability and in ROUTE-REFRESH.
net::Bytes padded_code(Family family, const Numbers& numbers) {
  const FamilyCode code = code_of(family, numbers);
  net::Bytes value;
  net::ByteWriter(value).u16(code.afi).u8(0).u8(code.safi);
  return value;
}

void read_capability(Open& open, std::uint8_t code, net::ByteReader& value,
                     const Numbers& numbers) {
  switch (code) {
    case multiprotocol: {
      const std::uint16_t afi = value.u16();
      value.u8();
      if (const auto family = family_of({afi, value.u8()}, numbers)) open.families[*family] = true;
      break;
    }
    case route_refresh:
      open.route_refresh = true;
      break;
    case extended_messages:
      open.extended_messages = true;
      break;
    case extended_next_hop:
      while (!value.empty()) {
        open.extended_next_hop |= std::ranges::equal(value.take(6), ipv4_over_ipv6);
      }
      break;
    case four_octet_as:
      open.four_octet_as = true;
      open.asn = value.u32();
      break;
    case graceful_restart: {
      const std::uint16_t head = value.u16();
      GracefulRestart restart{(head & restart_state_bit) != 0,
                              static_cast<std::uint16_t>(head & restart_time_mask)};
      read_family_flags(value, numbers, [&](Family family, std::uint8_t flags) {
        restart.families[family] = true;
        restart.forwarding_kept[family] = (flags & forwarding_state_bit) != 0;
      });
      open.graceful_restart = restart;
      break;
    }
    case add_path:
      read_family_flags(value, numbers, [&](Family family, std::uint8_t flags) {
        if (flags > (receive_bit | send_bit)) return;
        open.receives_paths[family] = (flags & receive_bit) != 0;
        open.sends_paths[family] = (flags & send_bit) != 0;
      });
      break;
    default:
      break;
  }
}

void write_capability(net::Bytes& out, Capability code, net::ByteView value = {}) {
  net::ByteWriter(out).u8(code).u8(static_cast<std::uint8_t>(value.size())).bytes(value);
}

net::Bytes write_capabilities(const Open& open, const Numbers& numbers) {
  net::Bytes out = family_capabilities(open.families, numbers);
  if (open.route_refresh) write_capability(out, route_refresh);
  if (open.extended_next_hop) write_capability(out, extended_next_hop, ipv4_over_ipv6);
  if (open.extended_messages) write_capability(out, extended_messages);
  if (const auto& restart = open.graceful_restart) {
    net::Bytes value;
    net::ByteWriter(value).u16(restart->seconds | (restart->restarting ? restart_state_bit : 0));
    for (const Family family : all_families) {
      if (!restart->families[family]) continue;
      write_family_flags(value, code_of(family, numbers),
                         restart->forwarding_kept[family] ? forwarding_state_bit : 0);
    }
    write_capability(out, graceful_restart, value);
  }
  if (open.four_octet_as) {
    net::ByteWriter(out).u8(four_octet_as).u8(sizeof open.asn).u32(open.asn);
  }
  net::Bytes paths;
  for (const Family family : all_families) {
    const unsigned flags =
        (open.receives_paths[family] ? receive_bit : 0) | (open.sends_paths[family] ? send_bit : 0);
    if (flags != 0) write_family_flags(paths, code_of(family, numbers), flags);
  }
  if (!paths.empty()) write_capability(out, add_path, paths);
  return out;
}

}  // namespace

Decoded<Open> Open::decode(net::ByteView body, const Numbers& numbers) {
  net::ByteReader reader(body);
  if (reader.u8() != bgp_version) return refuse(Error::unsupported_version, {0, bgp_version});
  Open open{.asn = reader.u16(), .hold_time = reader.u16(), .identifier = {reader.u32()}};

  std::size_t size = reader.u8();
  const bool extended = size != 0 && !reader.empty() && reader.rest()[0] == extended_parameters;
  if (extended) {
    reader.u8();
    size = reader.u16();
  }
  if (size != reader.remaining()) return refuse(Error::malformed_open);

  bool names_families = false;
  while (!reader.empty()) {
    const std::uint8_t type = reader.u8();
    net::ByteReader parameter(reader.take(extended ? reader.u16() : reader.u8()));
    if (type != capabilities_parameter) return refuse(Error::unsupported_parameter);
    while (!parameter.empty()) {
      const std::uint8_t code = parameter.u8();
      net::ByteReader value(parameter.take(parameter.u8()));
      read_capability(open, code, value, numbers);
      if (!parameter.ok() || !value.ok()) return refuse(Error::malformed_open);
      names_families |= code == multiprotocol;
    }
  }
  if (!reader.ok()) return refuse(Error::malformed_open);
  if (!names_families) open.families[Family::ipv4] = true;
  return open;
}

void Open::encode(net::Bytes& out, const Numbers& numbers) const {
  const net::Bytes capabilities = write_capabilities(*this, numbers);
  const auto size = static_cast<std::uint8_t>(capabilities.size());
  net::Bytes body;
  net::ByteWriter(body)
      .u8(bgp_version)
      .u16(asn > 0xffff ? as_trans : static_cast<std::uint16_t>(asn))
      .u16(hold_time)
      .u32(identifier.value)
      .u8(size + 2)
      .u8(capabilities_parameter)
      .u8(size)
      .bytes(capabilities);
  append_message(out, MessageType::open, body);
}

Dialect negotiate(const Open& sender, const Open& receiver, const Numbers& numbers) {
  Dialect dialect{
      .numbers = numbers,
      .external = sender.asn != receiver.asn,
      .four_octet_as = sender.four_octet_as && receiver.four_octet_as,
      .extended_next_hop = receiver.extended_next_hop,  // RFC 8950 section 4
      .size_limit = receiver.extended_messages ? extended_message_limit : ordinary_message_limit,
  };
  for (const Family family : all_families) {
    dialect.families[family] = sender.families[family] && receiver.families[family];
    dialect.add_path[family] = sender.sends_paths[family] && receiver.receives_paths[family];
  }
  return dialect;
}

net::Bytes family_capabilities(const FamilySet& families, const Numbers& numbers) {
  net::Bytes out;
  for (const Family family : all_families) {
    if (families[family]) write_capability(out, multiprotocol, padded_code(family, numbers));
  }
  return out;
}

std::optional<Family> decode_route_refresh(net::ByteView body, const Numbers& numbers) {
  net::ByteReader reader(body);
  const std::uint16_t afi = reader.u16();
  if (reader.u8() != 0) return std::nullopt;
  return family_of({afi, reader.u8()}, numbers);
}

}  // namespace fourmap::control::bgp
