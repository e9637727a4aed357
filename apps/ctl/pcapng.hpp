// The blocks of a pcapng file of Ethernet frames.
#pragma once

#include <string_view>

#include "net/bytes.hpp"

namespace fourmap::ctl::pcapng {

enum class Direction : std::uint8_t { inbound = 1, outbound = 2 };

void add_section(net::Bytes& out);
/// Interfaces are numbered from 0 in the order of these calls.
void add_interface(net::Bytes& out, std::string_view name);
void add_packet(net::Bytes& out, std::uint32_t interface, std::uint64_t time_ns,
                Direction direction, net::ByteView frame, std::string_view comment);

}  // namespace fourmap::ctl::pcapng
