// Numbers that IANA has not assigned yet. Each can be configured; see docs/architecture.md.
#pragma once

#include <cstdint>
#include <string_view>

namespace fourmap::net::provisional {

/// The content type of a MOA, under the UUID arc.
inline constexpr std::string_view moa_content_type = "2.25.117322698788818552507634260131219038705";
/// The 4map6 SAFI, from the range for private use.
inline constexpr std::uint8_t safi = 241;
/// The 4map6 type in the BGP Tunnel Encapsulation attribute.
inline constexpr std::uint16_t tunnel_type = 65000;
/// The RTR PDU that carries MOA bindings.
inline constexpr std::uint8_t moa_pdu_type = 240;

}  // namespace fourmap::net::provisional
