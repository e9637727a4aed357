// What many routes have in common, stored once and named by a small number.
#pragma once

#include "control/bgp/wire/attributes.hpp"
#include "net/interner.hpp"
#include "net/prefix.hpp"

namespace fourmap::control::bgp {

using PathId = std::uint32_t;
using NextHopId = std::uint32_t;
inline constexpr PathId no_path = 0;

struct Path {
  Attributes attributes;
  net::IpAddress next_hop;
  /// Of a path that we send with rules.
  net::Ipv6Prefix mapping_prefix;
  /// Of a path that we received: which of the peer's sessions brought it.
  std::uint32_t session = 0;
  /// Of an IPv4 path that we received. Each route holds a reference to it, and to `received`.
  NextHopId next_hop_id = 0;
  /// Of a path that import policy has changed: the one that the peer sent.
  PathId received = no_path;

  bool operator==(const Path&) const = default;
  template <class H>
  friend H AbslHashValue(H state, const Path& path) {
    return H::combine(std::move(state), path.attributes, path.next_hop, path.mapping_prefix,
                      path.received);
  }
};

using PathStore = net::Interner<Path>;

}  // namespace fourmap::control::bgp
