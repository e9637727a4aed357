// What a port's role admits. The slow path and the fast path both ask the functions here, the one
// with a number and the other with a vector of them.
#pragma once

#include <cstdint>

namespace fourmap::dataplane {

enum class Role : std::uint8_t {
  none,
  core,
  customer,
  upstream,
  host,  ///< Of the virtual interface. No config can name it.
};

/// The kinds of packet, as bits.
namespace permit {
inline constexpr std::uint32_t local_origin = 1;     ///< IPv4 from a local block of this origin.
inline constexpr std::uint32_t external_origin = 2;  ///< Likewise.
inline constexpr std::uint32_t ipv4 = local_origin | external_origin;
inline constexpr std::uint32_t mapped_ipv6 = 4;
}  // namespace permit

/// `from_host` says that the packet's source is an address of this host.
constexpr std::uint32_t permits_of(Role role, bool from_host = false) {
  switch (role) {
    case Role::core:
      return permit::ipv4 | permit::mapped_ipv6;
    case Role::customer:
      return permit::ipv4;
    case Role::upstream:
      return permit::external_origin;
    case Role::host:
      // Linux also routes into the virtual interface what it forwards, from any interface.
      return from_host ? permit::ipv4 : 0;
    case Role::none:
      break;
  }
  return 0;
}

/// Enough for an ICMP error, which is judged by the packet that it quotes.
constexpr auto admits_ipv4(const auto& permits) { return (permits & permit::ipv4) != 0; }

/// `external` says that the source's local block is of external origin.
template <class Word>
constexpr auto admits_source(const Word& permits, const auto& external) {
  const Word needed = external ? Word{} + permit::external_origin : Word{} + permit::local_origin;
  return (permits & needed) != 0;
}

constexpr auto admits_mapped_ipv6(const auto& permits) {
  return (permits & permit::mapped_ipv6) != 0;
}

}  // namespace fourmap::dataplane
