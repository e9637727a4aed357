// What both paths do at the ends of a tunnel (RFC 2473 section 3, RFC 6040 section 4).
#pragma once

#include "dataplane/packet/header.hpp"

namespace fourmap::dataplane {

template <class Word, class Address>
[[nodiscard]] BasicIpv6Header<Word> tunnel_header(const BasicIpv4Header<Word, Address>& inner,
                                                  std::uint8_t hop_limit, const Marking& marking,
                                                  const Word& flow_hash) {
  return {.traffic_class = marking.traffic_class(inner.tos),
          .flow_label = marking.flow_label(flow_hash),
          .payload_length = inner.total_length,
          .next_header = Word{} + protocol::ipv4,
          .hop_limit = Word{} + hop_limit};
}

/// A drop is the only sign of congestion that a sender without ECN understands.
template <class Word>
[[nodiscard]] constexpr auto must_drop_for_congestion(const Word& outer, const Word& inner) {
  return (outer & ecn::mask) == ecn::ce && (inner & ecn::mask) == ecn::not_ect;
}

/// The inner TOS octet after decapsulation, by figure 4 of RFC 6040.
template <class Word>
[[nodiscard]] constexpr Word leave_tunnel(const Word& outer, const Word& inner) {
  const Word outside = outer & ecn::mask;
  const Word inside = inner & ecn::mask;
  const auto raised = outside == ecn::ce || (outside == ecn::ect1 && inside == ecn::ect0);
  return raised ? inner - inside + outside : inner;
}

}  // namespace fourmap::dataplane
