// Tells the frames that keep routing alive from the rest of Linux's traffic, and from each other.
#pragma once

#include "dataplane/packet/packet.hpp"

namespace fourmap::dataplane {

enum class HostTraffic : std::uint8_t {
  ordinary,
  neighbours,  ///< ARP and neighbour discovery.
  bgp,
  bfd,
  other_control,  ///< IS-IS, LACP, OSPF, VRRP, Babel and RIP.
};
inline constexpr std::size_t host_traffic_kinds = std::size_t(HostTraffic::other_control) + 1;

HostTraffic host_traffic_of(const Link& link);

}  // namespace fourmap::dataplane
