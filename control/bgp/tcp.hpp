// The socket options of BGP: TCP-MD5 (RFC 2385) and TTL security (RFC 5082).
#pragma once

#include "control/bgp/config.hpp"
#include "io/fd.hpp"

namespace fourmap::control::bgp {

/// Signs the segments to and from `peer`, or with an empty password stops doing so.
Result<> set_password(int fd, const net::IpAddress& peer, std::string_view password);

/// Sends at once, as network control and with the highest TTL. If `hops` is not 0, drops what comes
/// from further away. A peer that takes nothing for eight minutes loses the connection (RFC 9687).
Result<> set_options(int fd, std::uint8_t hops);

/// Starts a connection to the peer.
Result<io::Fd> connect_to(const SessionConfig& peer);

}  // namespace fourmap::control::bgp
