// What the BGP speaker asks the host about the next hop of an IPv4 route, and the answer.
#pragma once

#include <optional>

#include "net/address.hpp"

namespace fourmap::control {

struct LearntNextHop {
  net::IpAddress address;
  /// The second address of RFC 2545. It is used if the first is on no link.
  std::optional<net::Ipv6Address> link_local;
  unsigned link = 0;  ///< The interface that a link-local address is on.

  bool operator==(const LearntNextHop&) const = default;
  auto operator<=>(const LearntNextHop&) const = default;
  template <class H>
  friend H AbslHashValue(H state, const LearntNextHop& next_hop) {
    return H::combine(std::move(state), next_hop.address, next_hop.link);
  }
};

/// The best comes first.
enum class Usability : std::uint8_t {
  usable,
  off_port,    ///< The host reaches it, but the workers do not.
  unresolved,  ///< It is on no link that is up, and no route but a default leads to it.
  forbidden,   ///< It is an address of our own, a broadcast address, or on the wrong link.
};

struct Resolution {
  Usability usability = Usability::usable;
  unsigned link = 0;    ///< The interface, if the next hop is on one that is up.
  unsigned length = 0;  ///< Otherwise, the length of the prefix that leads to it, or 0.
  bool link_is_port = false;

  bool operator==(const Resolution&) const = default;
};

}  // namespace fourmap::control
