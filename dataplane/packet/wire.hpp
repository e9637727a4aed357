// Offsets and numbers of the headers that the data plane reads and writes.
#pragma once

#include <cstddef>
#include <cstdint>

#include "dataplane/packet/vlan.h"

namespace fourmap::dataplane {

namespace ethernet {
inline constexpr std::size_t source = 6, type = 12, size = 14, tag_size = 4;
inline constexpr std::uint16_t ipv4 = 0x0800, ipv6 = 0x86dd;
inline constexpr std::uint16_t vlan = 0x8100;
inline constexpr std::uint16_t vlan_mask = 0x0fff;
inline constexpr std::size_t max_tags = FOURMAP_MAX_VLAN_TAGS;

constexpr bool is_tag(std::uint16_t ether_type) { return FOURMAP_IS_VLAN_TAG(ether_type); }
}  // namespace ethernet

namespace ipv4 {
inline constexpr std::size_t tos = 1, total_length = 2, id = 4, fragment = 6, ttl = 8, protocol = 9,
                             checksum = 10, source = 12, destination = 16, size = 20;
inline constexpr std::uint8_t plain_version = 0x45;  ///< Version 4, no options.
inline constexpr std::uint16_t dont_fragment = 0x4000, more_fragments = 0x2000,
                               offset_mask = 0x1fff;
inline constexpr std::size_t min_mtu = 68, max_size = 0xffff;
}  // namespace ipv4

namespace ipv6 {
inline constexpr std::size_t payload_length = 4, next_header = 6, hop_limit = 7, source = 8,
                             destination = 24, size = 40;
inline constexpr std::size_t fragment_header_size = 8, min_mtu = 1280;
/// How much a header grows in translation.
inline constexpr std::size_t growth = size - ipv4::size;
}  // namespace ipv6

namespace protocol {
inline constexpr std::uint8_t hop_by_hop = 0, icmp = 1, igmp = 2, ipv4 = 4, tcp = 6, udp = 17,
                              dccp = 33, routing = 43, fragment = 44, esp = 50, authentication = 51,
                              icmpv6 = 58, destination_options = 60, udp_lite = 136, hip = 139;
}

/// The IPv6 extension headers that translation skips or acts on (RFC 7915 section 5.1).
constexpr bool is_extension_header(std::uint8_t number) {
  return number == protocol::hop_by_hop || number == protocol::routing ||
         number == protocol::fragment || number == protocol::destination_options;
}

namespace tcp {
inline constexpr std::size_t data_offset = 12, flags = 13, checksum = 16, size = 20;
inline constexpr std::uint8_t syn = 0x02;
}  // namespace tcp

namespace udp {
inline constexpr std::size_t length = 4, checksum = 6, size = 8;
}

namespace icmp {
inline constexpr std::size_t code = 1, checksum = 2, rest = 4, size = 8;
}

namespace icmp4 {
inline constexpr std::uint8_t echo_reply = 0, unreachable = 3, source_quench = 4, redirect = 5,
                              echo = 8, time_exceeded = 11, parameter_problem = 12;
inline constexpr std::uint8_t net_unreachable = 0, host_unreachable = 1, protocol_unreachable = 2,
                              port_unreachable = 3, fragmentation_needed = 4,
                              source_route_failed = 5, host_prohibited = 10, prohibited = 13;
/// RFC 1812 section 4.3.2.3
inline constexpr std::size_t max_error_size = 576;
}  // namespace icmp4

namespace icmp6 {
inline constexpr std::uint8_t unreachable = 1, too_big = 2, time_exceeded = 3,
                              parameter_problem = 4, echo = 128, echo_reply = 129;
inline constexpr std::uint8_t no_route = 0, prohibited = 1, address_unreachable = 3,
                              port_unreachable = 4;
inline constexpr std::uint8_t bad_field = 0, unknown_next_header = 1;
}  // namespace icmp6

namespace ecn {
inline constexpr std::uint8_t mask = 3, not_ect = 0, ect1 = 1, ect0 = 2, ce = 3;
}

}  // namespace fourmap::dataplane
