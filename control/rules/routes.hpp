// What the rules need to know of the host's routes.
#pragma once

#include <functional>

#include "net/mapping.hpp"

namespace fourmap::control {

/// A default route is enough for static and derived rules, and for those from BGP by policy.
enum class Reach : std::uint8_t { none, default_route, route };

/// By default everything is reachable, as in a replay.
struct Routes {
  std::function<Reach(const net::MappingPrefix&)> reach = [](const auto&) { return Reach::route; };
  /// Whether packets for a tracked local block can be delivered.
  std::function<bool(const net::Ipv4Prefix&)> has_route = [](const auto&) { return true; };
  /// Whether they can by a route of the config.
  std::function<bool(const net::Ipv4Prefix&)> has_static_route = [](const auto&) { return false; };
};

}  // namespace fourmap::control
