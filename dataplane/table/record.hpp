// The cache line in which a lookup ends: all that the fast path needs to know about a mapping
// prefix and the way to it. Many blocks share one record.
#pragma once

#include "dataplane/batch.hpp"
#include "net/checksum.hpp"

namespace fourmap::dataplane {

/// An Ethernet header with or without a VLAN tag, aligned to the end of the array so that one
/// fixed-size copy puts either in front of an IP header.
struct LinkHeader {
  std::array<std::uint8_t, 18> bytes{};
  std::uint8_t length = 0;
  PortId port = 0;

  static LinkHeader make(PortId port, std::uint16_t vlan, const net::MacAddress& source,
                         const net::MacAddress& destination, std::uint16_t ether_type);
  [[nodiscard]] net::ByteView view() const { return net::ByteView(bytes).last(length); }
};

/// All zero, it sends every packet to the slow path.
struct alignas(64) Record {
  enum Flag : std::uint8_t {
    translates = 1,    ///< We send translated packets, or for a local block accept them.
    encapsulates = 2,  ///< Likewise.
    local = 4,
    external = 8,      ///< Of external origin.
    global_only = 16,  ///< The well-known prefix, which embeds only global addresses.
    bound = 32,        ///< Has a mapping prefix at all.
  };

  std::array<std::uint8_t, 16> prefix{};
  /// The byte shuffle that moves an IPv4 address to its place behind the prefix.
  std::array<std::uint8_t, 16> embedding{};
  /// The octets of the IPv4 address that change between the halves of a 16-bit word on the way.
  std::uint32_t crossing_octets = 0;
  std::uint16_t prefix_sum = 0;
  std::uint16_t mtu = 0;  ///< 0 if there is no way out just now.
  LinkHeader link;
  bool shared = false;  ///< This is only the first of the leaf's choices.
  std::uint8_t flags = 0;

  void set_prefix(const net::MappingPrefix& mapping_prefix);

  /// How much more the embedded address adds to a checksum than `address` (as it lies in the
  /// packet) does. Moving an octet to the other half multiplies it by 256, modulo 65535.
  [[nodiscard]] net::Sum checksum_delta(std::uint32_t address) const {
    return prefix_sum + net::Sum{255} * (address & crossing_octets);
  }
};
static_assert(sizeof(Record) == 64);

/// The shortest prefix length that leaves an address no suffix, by its last octet that is not zero.
inline constexpr std::array<std::uint8_t, 16> length_by_last_octet{32, 32, 32, 32, 32, 32, 32, 32,
                                                                   32, 40, 48, 56, 64, 96, 96, 96};

/// The one reading of an IPv6 address that the fast path tries.
[[nodiscard]] inline unsigned shortest_reading(const net::Ipv6Address& address) {
  const auto low = net::load<std::uint64_t>(&address.bytes[8]);
  return length_by_last_octet[15 - std::countr_zero(low) / 8];
}

/// Which of `count` equal choices a flow takes.
[[nodiscard]] constexpr std::size_t choose(std::uint32_t flow_hash, std::size_t count) {
  return (std::uint64_t{flow_hash} * count) >> 32;
}

}  // namespace fourmap::dataplane
