// The types, codes, pointers and MTUs of ICMP errors from one family to the other (RFC 7915
// sections 4.2 and 5.2). Each function is empty where there is no counterpart.
#pragma once

#include "dataplane/packet/icmp.hpp"

namespace fourmap::dataplane {

/// The MTUs of the two links that the error crosses.
struct Mtus {
  std::uint32_t ipv4;
  std::uint32_t ipv6;
};

std::optional<IcmpHeader> to_icmpv6(IcmpHeader header, const Ipv4Packet& quoted, Mtus mtus);
std::optional<IcmpHeader> to_icmpv4(IcmpHeader header, const Ipv6Packet& quoted, Mtus mtus);

}  // namespace fourmap::dataplane
