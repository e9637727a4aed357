// Lowers the maximum segment size that a TCP SYN offers, for senders that never hear ICMP.
#pragma once

#include "dataplane/packet/packet.hpp"

namespace fourmap::dataplane {

/// True if this is the whole of a TCP SYN.
bool is_syn(const Payload& payload);

/// The MSS whose segments fit the core, if a packet is `overhead` bytes longer there.
std::uint16_t largest_mss(const Settings& settings, std::size_t overhead);

/// Changes the option and the checksum of a SYN in place. True if the MSS was above `most`.
bool clamp_mss(std::span<std::uint8_t> segment, std::uint16_t most);

}  // namespace fourmap::dataplane
