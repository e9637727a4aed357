// The values that pass between the validator, the control plane and the data plane.
#pragma once

#include "net/mapping_prefix.hpp"

namespace fourmap::net {

/// Seconds since 1970, UTC.
using UnixTime = std::int64_t;

/// An IPv4 address block, bound to the mapping prefix of the PE that serves it.
struct Binding {
  Ipv4Prefix block;
  MappingPrefix mapping_prefix;

  auto operator<=>(const Binding&) const = default;
  template <class H>
  friend H AbslHashValue(H state, const Binding& binding) {
    return H::combine(std::move(state), binding.block, binding.mapping_prefix);
  }
};

/// The numbers are those of the 4map6 tunnel TLV.
enum class Forwarding : std::uint8_t { both = 0, encapsulation = 1, translation = 2 };
enum class Origin : std::uint8_t { local = 0, external = 1 };

struct Rule {
  Binding binding;
  Forwarding forwarding = Forwarding::both;
  Origin origin = Origin::local;

  auto operator<=>(const Rule&) const = default;
};

/// A binding that a valid MOA authorises, until the earliest expiry in its chain.
struct Authorisation {
  Binding binding;
  UnixTime expires = 0;

  auto operator<=>(const Authorisation&) const = default;
};

/// A validated ROA payload (RFC 6811).
struct Roa {
  IpPrefix prefix;
  std::uint8_t max_length = 0;
  std::uint32_t asn = 0;

  auto operator<=>(const Roa&) const = default;
};

}  // namespace fourmap::net
