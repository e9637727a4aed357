// OPEN and its capabilities (RFC 4271 section 4.2, RFC 5492), and ROUTE-REFRESH (RFC 2918).
#pragma once

#include "control/bgp/wire/family.hpp"
#include "net/address.hpp"

namespace fourmap::control::bgp {

/// Stands for a four-octet AS number in a two-octet field (RFC 6793).
inline constexpr std::uint16_t as_trans = 23456;

/// RFC 4724 section 3.
struct GracefulRestart {
  bool restarting = false;
  std::uint16_t seconds = 0;
  FamilySet families;
  FamilySet forwarding_kept;

  bool operator==(const GracefulRestart&) const = default;
};

struct Open {
  std::uint32_t asn = 0;
  std::uint16_t hold_time = 0;
  net::Ipv4Address identifier;
  FamilySet families;
  FamilySet sends_paths;
  FamilySet receives_paths;
  bool four_octet_as = false;
  bool route_refresh = false;
  bool extended_messages = false;
  bool extended_next_hop = false;
  std::optional<GracefulRestart> graceful_restart;

  /// Unknown capabilities and families are passed over.
  static Decoded<Open> decode(net::ByteView body, const Numbers& numbers);
  void encode(net::Bytes& out, const Numbers& numbers) const;
  bool operator==(const Open&) const = default;
};

/// How `sender` writes UPDATEs to `receiver`.
Dialect negotiate(const Open& sender, const Open& receiver, const Numbers& numbers);

/// The multiprotocol capabilities for `families`, as a NOTIFICATION names those that a peer lacks.
net::Bytes family_capabilities(const FamilySet& families, const Numbers& numbers);

/// Empty for an unknown family or subtype, which is to be ignored.
std::optional<Family> decode_route_refresh(net::ByteView body, const Numbers& numbers);

}  // namespace fourmap::control::bgp
