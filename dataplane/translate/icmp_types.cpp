#include "dataplane/translate/icmp_types.hpp"

#include <algorithm>

namespace fourmap::dataplane {
namespace {

/// A row of figures 3 and 6: a header field in each family.
struct Field {
  std::uint32_t ipv4_at, ipv4_size, ipv6_at, ipv6_size;
};

constexpr std::array fields{
    Field{0, 1, 0, 1},
    Field{ipv4::tos, 1, 1, 1},
    Field{ipv4::total_length, 2, ipv6::payload_length, 2},
    Field{ipv4::ttl, 1, ipv6::hop_limit, 1},
    Field{ipv4::protocol, 1, ipv6::next_header, 1},
    Field{ipv4::source, 4, ipv6::source, 16},
    Field{ipv4::destination, 4, ipv6::destination, 16},
};

/// For a router that gives no MTU: the plateaus of RFC 1191 section 7 that IPv6 can use.
std::uint32_t plateau_below(std::uint32_t total_length) {
  for (const std::uint32_t plateau : {32000, 17914, 8166, 4352, 2002, 1492}) {
    if (plateau < total_length) return plateau;
  }
  return 0;
}

std::optional<IcmpHeader> unreachable_to_icmpv6(IcmpHeader header, const Ipv4Packet& quoted,
                                                Mtus mtus) {
  switch (header.code) {
    case icmp4::net_unreachable:
    case icmp4::host_unreachable:
    case icmp4::source_route_failed:
    case 6:   // destination network unknown
    case 7:   // destination host unknown
    case 8:   // source host isolated
    case 11:  // network unreachable for the type of service
    case 12:  // host unreachable for the type of service
      return IcmpHeader{icmp6::unreachable, icmp6::no_route};
    case icmp4::protocol_unreachable:
      return IcmpHeader{icmp6::parameter_problem, icmp6::unknown_next_header, ipv6::next_header};
    case icmp4::port_unreachable:
      return IcmpHeader{icmp6::unreachable, icmp6::port_unreachable};
    case icmp4::fragmentation_needed: {
      std::uint32_t mtu = header.rest & 0xffff;
      if (mtu == 0) mtu = plateau_below(quoted.header.total_length);
      mtu = std::min<std::uint32_t>(std::min(mtu, mtus.ipv4) + ipv6::growth, mtus.ipv6);
      return IcmpHeader{icmp6::too_big, 0, std::max<std::uint32_t>(mtu, ipv6::min_mtu)};
    }
    case 9:  // network prohibited
    case icmp4::host_prohibited:
    case icmp4::prohibited:
    case 15:  // precedence cutoff
      return IcmpHeader{icmp6::unreachable, icmp6::prohibited};
    default:
      return std::nullopt;
  }
}

}  // namespace

std::optional<IcmpHeader> to_icmpv6(IcmpHeader header, const Ipv4Packet& quoted, Mtus mtus) {
  constexpr std::uint8_t pointer_shows_error = 0, bad_length = 2;
  if (header.type == icmp4::unreachable) return unreachable_to_icmpv6(header, quoted, mtus);
  if (header.type == icmp4::time_exceeded) return IcmpHeader{icmp6::time_exceeded, header.code};
  if (header.type == icmp4::parameter_problem &&
      (header.code == pointer_shows_error || header.code == bad_length)) {
    for (const Field& field : fields) {
      if ((header.rest >> 24) - field.ipv4_at < field.ipv4_size) {
        return IcmpHeader{icmp6::parameter_problem, icmp6::bad_field, field.ipv6_at};
      }
    }
  }
  return std::nullopt;
}

std::optional<IcmpHeader> to_icmpv4(IcmpHeader header, const Ipv6Packet& quoted, Mtus mtus) {
  constexpr std::array unreachable_codes{icmp4::host_unreachable, icmp4::host_prohibited,
                                         icmp4::host_unreachable, icmp4::host_unreachable,
                                         icmp4::port_unreachable};
  if (header.type == icmp6::unreachable && header.code < unreachable_codes.size()) {
    return IcmpHeader{icmp4::unreachable, unreachable_codes[header.code]};
  }
  if (header.type == icmp6::too_big) {
    // No IPv6 link is smaller than 1280 bytes, whatever a router claims (RFC 8201 section 4).
    const std::uint32_t mtu = std::clamp<std::uint32_t>(header.rest, ipv6::min_mtu, mtus.ipv6);
    const std::uint32_t overhead =
        ipv6::growth + (quoted.has_fragment_header ? ipv6::fragment_header_size : 0);
    return IcmpHeader{icmp4::unreachable, icmp4::fragmentation_needed,
                      std::min(mtu - overhead, mtus.ipv4)};
  }
  if (header.type == icmp6::time_exceeded) return IcmpHeader{icmp4::time_exceeded, header.code};
  if (header.type != icmp6::parameter_problem) return std::nullopt;
  if (header.code == icmp6::unknown_next_header) {
    return IcmpHeader{icmp4::unreachable, icmp4::protocol_unreachable};
  }
  for (const Field& field : fields) {
    if (header.code == icmp6::bad_field && header.rest - field.ipv6_at < field.ipv6_size) {
      return IcmpHeader{icmp4::parameter_problem, 0, field.ipv4_at << 24};
    }
  }
  return std::nullopt;
}

}  // namespace fourmap::dataplane
