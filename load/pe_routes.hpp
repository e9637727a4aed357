// What a PE must be told of the generator's customers, in the forms that people paste.
#pragma once

#include "load/layout.hpp"

namespace fourmap::load {

enum class RouteFormat : std::uint8_t { toml, ip, json };
inline constexpr std::array<std::string_view, 3> route_format_names{"toml", "ip", "json"};

/// `toml` has static next hops for a port of fourmapd. `ip` has lines for `ip -batch`, which make
/// the VLAN interfaces above `interface`, their addresses, and the routes.
Result<std::string> pe_routes(const Layout& layout, RouteFormat format, std::string_view interface);

}  // namespace fourmap::load
