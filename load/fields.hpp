// The numbers in a test frame's headers, and the names of its fields, to say what is wrong with it.
#pragma once

#include "load/traffic.hpp"
#include "load/workload.hpp"
#include "net/bytes.hpp"

namespace fourmap::load {

namespace ether_type {
inline constexpr std::uint16_t ipv4 = 0x0800, arp = 0x0806, vlan = 0x8100, ipv6 = 0x86dd;
}

namespace ip_protocol {
inline constexpr std::uint8_t icmp = 1, ipv4 = 4, tcp = 6, udp = 17, icmpv6 = 58;
}

inline constexpr std::uint8_t initial_ttl = 64;
inline constexpr std::uint16_t dont_fragment = 0x4000;
inline constexpr unsigned frame_check_size = 4;

struct Headers {
  Shape shape;
  workload::Kind kind = workload::Kind::udp;
  bool tagged = false;
};

/// Names the field at offset `at`, and both of its values. Both frames hold all of that field.
std::string describe_difference(const Headers& headers, net::ByteView found, net::ByteView wanted,
                                std::size_t at);
/// The sizes are without the frame check sequence.
std::string describe_size(std::size_t found, std::size_t wanted);

}  // namespace fourmap::load
