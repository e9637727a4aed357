// The two attributes of a mapping rule: the 4map6 tunnel TLV and ATTR_SET (draft section 3.2).
#pragma once

#include "control/bgp/wire/attributes.hpp"
#include "control/bgp/wire/family.hpp"
#include "net/mapping.hpp"

namespace fourmap::control::bgp {

/// Two bare octets, as the draft draws them. They are not sub-TLVs of RFC 9012.
struct Tunnel {
  net::Origin origin = net::Origin::local;
  net::Forwarding forwarding = net::Forwarding::both;

  /// From the first TLV of the 4map6 type.
  static Result<Tunnel> read(const Attributes& attributes, const Numbers& numbers);
  void write(Attributes& attributes, const Numbers& numbers) const;
  bool operator==(const Tunnel&) const = default;
};

/// The attributes of the IPv4 route that a rule was made from (RFC 6368 section 5).
struct AttrSet {
  std::uint32_t origin_as = 0;
  Attributes attributes;

  static std::optional<AttrSet> read(const Attributes& outer);
  /// False if the set is too large for an attribute.
  [[nodiscard]] bool write(Attributes& outer) const;
};

}  // namespace fourmap::control::bgp
