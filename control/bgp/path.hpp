// What many routes have in common, stored once and named by a small number.
#pragma once

#include "control/bgp/wire/attributes.hpp"
#include "net/interner.hpp"
#include "net/prefix.hpp"

namespace fourmap::control::bgp {

struct Path {
  Attributes attributes;
  net::IpAddress next_hop;
  /// Of a path that we send with rules.
  net::Ipv6Prefix mapping_prefix;
  /// Of a path that we received: which of the peer's sessions brought it.
  std::uint32_t session = 0;

  bool operator==(const Path&) const = default;
  template <class H>
  friend H AbslHashValue(H state, const Path& path) {
    return H::combine(std::move(state), path.attributes, path.next_hop, path.mapping_prefix);
  }
};

using PathStore = net::Interner<Path>;
using PathId = PathStore::Id;
inline constexpr PathId no_path = 0;

}  // namespace fourmap::control::bgp
