// The link layers that people capture on.
#pragma once

#include "net/bytes.hpp"
#include "net/result.hpp"

namespace fourmap::dataplane {

inline constexpr std::uint16_t link_type_ethernet = 1;

/// Puts an Ethernet header in place of the packet's own. Fails for a link type that is not known.
Result<net::Bytes> as_ethernet(std::uint16_t link_type, net::ByteView packet);

}  // namespace fourmap::dataplane
