// This folder holds the values that all of fourmap shares: addresses, prefixes, mapping rules, byte
// readers, and containers keyed by them. It does no I/O and has no global state, so any thread may
// use it; a container is its owner's to guard.
//
// This file has IPv4, IPv6 and Ethernet addresses, and socket endpoints.
#pragma once

#include <array>
#include <compare>
#include <cstdint>
#include <string>
#include <string_view>
#include <variant>

#include "net/bytes.hpp"
#include "net/result.hpp"
#include "net/text.hpp"

namespace fourmap::net {

struct Ipv4Address {
  static constexpr unsigned bits = 32;
  std::uint32_t value = 0;  ///< In the machine's byte order.

  static Result<Ipv4Address> parse(std::string_view text);
  /// From up to four octets in network order; missing ones are zero.
  static Ipv4Address from_bytes(ByteView octets);

  [[nodiscard]] std::array<std::uint8_t, 4> to_bytes() const {
    return std::bit_cast<std::array<std::uint8_t, 4>>(big_endian(value));
  }
  [[nodiscard]] std::string to_string() const;
  [[nodiscard]] constexpr Ipv4Address masked(unsigned length) const {
    return {static_cast<std::uint32_t>(value & (~std::uint64_t{0} << (bits - length)))};
  }

  auto operator<=>(const Ipv4Address&) const = default;
  template <class H>
  friend H AbslHashValue(H state, const Ipv4Address& address) {
    return H::combine(std::move(state), address.value);
  }
};

struct Ipv6Address {
  static constexpr unsigned bits = 128;
  std::array<std::uint8_t, 16> bytes{};

  static Result<Ipv6Address> parse(std::string_view text);
  /// From up to sixteen octets; missing ones are zero.
  static Ipv6Address from_bytes(ByteView octets);

  // Arithmetic on the whole is many times faster than work on the octets.
  using Number = __uint128_t;
  static Ipv6Address from_number(Number value) {
    using Halves = std::uint64_t __attribute__((vector_size(16)));
    return std::bit_cast<Ipv6Address>(
        Halves{big_endian(std::uint64_t(value >> 64)), big_endian(std::uint64_t(value))});
  }
  [[nodiscard]] Number number() const {
    return Number{load<std::uint64_t>(bytes.data())} << 64 | load<std::uint64_t>(&bytes[8]);
  }

  [[nodiscard]] std::array<std::uint8_t, 16> to_bytes() const { return bytes; }
  [[nodiscard]] std::string to_string() const;
  [[nodiscard]] Ipv6Address masked(unsigned length) const {
    return from_number(length == 0 ? 0 : number() & ~Number{0} << (bits - length));
  }
  [[nodiscard]] bool is_multicast() const { return bytes[0] == 0xff; }
  [[nodiscard]] bool is_link_local() const { return bytes[0] == 0xfe && (bytes[1] & 0xc0) == 0x80; }

  bool operator==(const Ipv6Address& other) const {
    return std::bit_cast<Number>(bytes) == std::bit_cast<Number>(other.bytes);
  }
  std::strong_ordering operator<=>(const Ipv6Address& other) const {
    return number() <=> other.number();
  }
  template <class H>
  friend H AbslHashValue(H state, const Ipv6Address& address) {
    const auto halves = std::bit_cast<std::array<std::uint64_t, 2>>(address.bytes);
    return H::combine(std::move(state), halves[0], halves[1]);
  }
};

struct IpAddress : std::variant<Ipv4Address, Ipv6Address> {
  using variant::variant;

  static Result<IpAddress> parse(std::string_view text);
  [[nodiscard]] const Ipv4Address* ipv4() const { return std::get_if<Ipv4Address>(this); }
  [[nodiscard]] const Ipv6Address* ipv6() const { return std::get_if<Ipv6Address>(this); }
  [[nodiscard]] std::string to_string() const;

  template <class H>
  friend H AbslHashValue(H state, const IpAddress& address) {
    return std::visit([&](const auto& each) { return H::combine(std::move(state), each); },
                      static_cast<const variant&>(address));
  }
};

/// `192.0.2.1:179`, `[2001:db8::1]:179` or `host.example:179`. Names are not resolved here.
struct Endpoint {
  std::string host;
  std::uint16_t port = 0;

  static Result<Endpoint> parse(std::string_view text);
  [[nodiscard]] std::string to_string() const;
  bool operator==(const Endpoint&) const = default;
};

struct MacAddress {
  std::array<std::uint8_t, 6> bytes{};

  /// Six pairs of hex digits, separated by colons or hyphens.
  static Result<MacAddress> parse(std::string_view text);
  [[nodiscard]] std::string to_string() const;
  [[nodiscard]] bool is_multicast() const { return (bytes[0] & 1) != 0; }
  auto operator<=>(const MacAddress&) const = default;
};

}  // namespace fourmap::net
