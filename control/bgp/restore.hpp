// The IPv4 route inside a mapping rule: packed into ATTR_SET by the egress PE, and restored by the
// ingress PE (draft sections 4.1 and 4.2, RFC 6368 section 7).
#pragma once

#include "control/bgp/wire/extension.hpp"

namespace fourmap::control::bgp {

/// `own_as` is the origin of a route with an empty path.
[[nodiscard]] AttrSet pack_route(const Attributes& route, std::uint32_t own_as);

/// The route as it stands inside our AS: its path leads through the ASes that the rule crossed, and
/// on along the carried path.
[[nodiscard]] Attributes restore_route(const Attributes& rule, std::uint32_t own_as);

/// The large community `AS:4:6`. It marks the routes that we give to IPv4 peers in our own AS,
/// where no AS path would tell another PE that they came out of a rule.
[[nodiscard]] net::Bytes restored_mark(std::uint32_t own_as);

}  // namespace fourmap::control::bgp
