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
/// The rank that other PEs give the rule which is made of an IPv4 route.
[[nodiscard]] std::uint64_t rank_as_rule(const Attributes& route, net::Origin origin);
/// `path` names the AS that the MED came from.
[[nodiscard]] Med med_of(const Attributes& attributes, AsPath path);

/// What origin validation says of the rule that an IPv4 route would become. The best comes first.
enum class Authority : std::uint8_t {
  not_refused,
  invalid,  ///< From an upstream, which may still be the way to a block that another PE serves.
  barred,   ///< Invalid, and from any other peer. It carries nothing.
};

struct Contender {
  std::uint64_t rank = 0;
  PeerNumber peer = 0;
  PathId path = no_path;
  Usability usability = Usability::usable;
  std::uint32_t path_id = 0;
  Authority authority = Authority::not_refused;
};

[[nodiscard]] Authority authority_of(const Rib& rib, const net::Ipv4Prefix& prefix,
                                     PeerNumber peer);
[[nodiscard]] Contender contender_of(const Rib& rib, const net::Ipv4Prefix& prefix,
                                     const Ipv4Route& route);

/// The index of the best. There must be at least one.
[[nodiscard]] std::size_t choose(const Rib& rib, std::span<const Contender> contenders);

/// The step at which the contender with this index drops out, as in `lower MED`. For the best, the
/// step at which the last of its rivals does.
[[nodiscard]] std::string_view deciding_step(const Rib& rib, std::span<const Contender> contenders,
                                             std::size_t index);
/// The same for two ranks that differ.
[[nodiscard]] std::string_view deciding_step(std::uint64_t rank, std::uint64_t other);

}  // namespace fourmap::control::bgp
