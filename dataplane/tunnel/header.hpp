// What both paths do at the ends of a tunnel (RFC 2473 section 3, RFC 6040 section 4).
#pragma once

#include <optional>

#include "dataplane/header.hpp"

namespace fourmap::dataplane {

[[nodiscard]] inline Ipv6Header tunnel_header(const Ipv4Header& inner, std::uint8_t hop_limit,
                                              const Marking& marking, std::uint32_t flow_hash) {
  return {.traffic_class = marking.traffic_class(inner.tos),
          .flow_label = marking.flow_label(flow_hash),
          .payload_length = inner.total_length,
          .next_header = protocol::ipv4,
          .hop_limit = hop_limit};
}

/// The inner TOS octet after decapsulation, by figure 4 of RFC 6040. Empty if the packet must be
/// dropped, as that is the only sign of congestion that its sender understands.
[[nodiscard]] constexpr std::optional<std::uint8_t> leave_tunnel(std::uint8_t outer,
                                                                 std::uint8_t inner) {
  const std::uint8_t outside = outer & ecn::mask;
  const std::uint8_t inside = inner & ecn::mask;
  if (inside == ecn::not_ect) return outside == ecn::ce ? std::nullopt : std::optional(inner);
  if (outside == ecn::ce || (outside == ecn::ect1 && inside == ecn::ect0)) {
    return (inner & ~ecn::mask) | outside;
  }
  return inner;
}

}  // namespace fourmap::dataplane
