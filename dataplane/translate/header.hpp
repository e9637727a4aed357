// The translation of an IP header, and of the transport checksum behind it (RFC 7915 sections 4.1,
// 4.5, 5.1 and 5.5). Both paths and quoted packets use it; TTLs are the caller's to decrement.
#pragma once

#include "dataplane/packet/header.hpp"

namespace fourmap::dataplane {

template <class Word, class Address>
[[nodiscard]] BasicIpv6Header<Word> to_ipv6(const BasicIpv4Header<Word, Address>& header,
                                            const std::type_identity_t<Word>& payload_length,
                                            const Marking& marking, const Word& flow_hash) {
  return {.traffic_class = marking.traffic_class(header.tos),
          .flow_label = marking.flow_label(flow_hash),
          .payload_length = payload_length,
          .next_header = header.protocol,
          .hop_limit = header.ttl};
}

/// For a packet without a fragment header. The identification is the caller's to set.
template <class Word, class Address>
[[nodiscard]] BasicIpv4Header<Word, Address> to_ipv4(const BasicIpv6Header<Word>& header,
                                                     const Address& source,
                                                     const Address& destination,
                                                     const Marking& marking) {
  // An IPv6 sender goes no lower than 1280 bytes, so IPv4 routers must be free to fragment those.
  const auto may_fragment = header.payload_length <= std::uint32_t{ipv6::min_mtu - ipv6::size};
  return {.tos = marking.traffic_class(header.traffic_class),
          .total_length = header.payload_length + std::uint32_t{ipv4::size},
          .fragment = may_fragment ? Word{} : Word{} + ipv4::dont_fragment,
          .ttl = header.hop_limit,
          .protocol = header.next_header,
          .source = source,
          .destination = destination};
}

/// What translation must know of a protocol.
struct Transport {
  /// The shortest header that is passed.
  std::uint8_t min_size = 0;
  /// The offset of a checksum that covers the addresses; 0 if there is none.
  std::uint8_t checksum_at = 0;
  /// A checksum of zero means none, so a computed zero is sent as 0xffff.
  bool zero_is_none = false;
  /// Only the slow path can deal with it.
  bool special = false;
};

inline constexpr auto transports = [] {
  std::array<Transport, 256> all{};
  all[protocol::tcp] = {tcp::size, tcp::checksum};
  all[protocol::udp] = {udp::size, udp::checksum, true};
  all[protocol::udp_lite] = {udp::size, udp::checksum, true, true};
  all[protocol::dccp] = {12, 6, false, true};
  all[protocol::hip] = {40, 4, false, true};
  for (const std::uint8_t number :
       {protocol::hop_by_hop, protocol::icmp, protocol::igmp, protocol::ipv4, protocol::routing,
        protocol::fragment, protocol::authentication, protocol::icmpv6,
        protocol::destination_options}) {
    all[number].special = true;
  }
  return all;
}();

}  // namespace fourmap::dataplane
