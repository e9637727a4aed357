// Tells the frames that keep routing alive from the rest of Linux's traffic.
#pragma once

#include "net/bytes.hpp"

namespace fourmap::dataplane {

/// True for ARP, neighbour discovery, IS-IS, LACP, OSPF, VRRP, BGP, BFD, Babel and RIP.
bool is_control_traffic(net::ByteView frame);

}  // namespace fourmap::dataplane
