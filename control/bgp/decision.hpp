// The choice among paths to one destination (RFC 4271 section 9.1.2.2, RFC 4456 section 9).
#pragma once

#include "control/bgp/rib.hpp"

namespace fourmap::control::bgp {

inline constexpr std::uint32_t default_local_pref = 100;

/// The steps that compare any two paths, packed so that the lowest wins: LOCAL_PREF, the origin
/// type, the length of the AS path, and ORIGIN. `carried_length` is that of the path in ATTR_SET.
[[nodiscard]] std::uint64_t rank_of(const Attributes& attributes,
                                    net::Origin origin = net::Origin::local,
                                    std::size_t carried_length = 0);

struct Contender {
  std::uint64_t rank = 0;
  PeerNumber peer = 0;
  PathId path = no_path;
};

/// The index of the best. There must be at least one.
[[nodiscard]] std::size_t choose(const Rib& rib, std::span<const Contender> contenders);

}  // namespace fourmap::control::bgp
