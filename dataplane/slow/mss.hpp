// Lowers the maximum segment size that a TCP SYN offers, for senders that never hear ICMP.
#pragma once

#include "dataplane/packet/packet.hpp"

namespace fourmap::dataplane {

/// True if this is the whole of a TCP SYN.
bool is_syn(const Payload& payload);

/// Changes the option and the checksum of a SYN in place. True if the MSS was above `most`.
bool clamp_mss(std::span<std::uint8_t> segment, std::uint16_t most);

}  // namespace fourmap::dataplane
