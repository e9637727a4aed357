// Address families, and what two speakers have agreed about the encoding of their UPDATEs.
#pragma once

#include <array>
#include <optional>
#include <string_view>
#include <utility>

#include "control/bgp/wire/message.hpp"
#include "net/address.hpp"
#include "net/provisional.hpp"

namespace fourmap::control::bgp {

/// IPv6 unicast can be read and written, but no session offers it: the core's routes belong to the
/// routing daemon beside us.
enum class Family : std::uint8_t { ipv4, mapping, ipv6 };

inline constexpr std::array all_families{Family::ipv4, Family::mapping, Family::ipv6};
inline constexpr std::array session_families{Family::ipv4, Family::mapping};

template <class T>
struct PerFamily {
  std::array<T, all_families.size()> values{};

  T& operator[](Family family) { return values[std::to_underlying(family)]; }
  const T& operator[](Family family) const { return values[std::to_underlying(family)]; }
  bool operator==(const PerFamily&) const = default;
};

using FamilySet = PerFamily<bool>;

/// The code points that IANA has yet to assign.
struct Numbers {
  std::uint8_t safi = net::provisional::safi;
  std::uint16_t tunnel_type = net::provisional::tunnel_type;

  bool operator==(const Numbers&) const = default;
};

struct FamilyCode {
  std::uint16_t afi = 0;
  std::uint8_t safi = 0;

  bool operator==(const FamilyCode&) const = default;
};

[[nodiscard]] std::string_view name_of(Family family);
[[nodiscard]] FamilyCode code_of(Family family, const Numbers& numbers);
[[nodiscard]] std::optional<Family> family_of(FamilyCode code, const Numbers& numbers);

/// `::ffff:192.0.2.1`: an IPv4 address where an IPv6 one must stand (RFC 4291 section 2.5.5.2).
[[nodiscard]] net::Ipv6Address ipv4_mapped(net::Ipv4Address address);

/// How UPDATEs are written in one direction of a session.
struct Dialect {
  Numbers numbers;
  FamilySet families;
  FamilySet add_path;  ///< RFC 7911
  bool external = false;
  bool four_octet_as = true;       ///< RFC 6793
  bool extended_next_hop = false;  ///< RFC 8950: IPv4 routes may have IPv6 next hops.
  std::size_t size_limit = ordinary_message_limit;

  bool operator==(const Dialect&) const = default;
};

}  // namespace fourmap::control::bgp
