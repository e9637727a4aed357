// Where a lookup ends: all that the fast path needs to know about a mapping prefix, and about a
// neighbour. Many blocks share one record, and many records one adjacency.
#pragma once

#include "dataplane/api/batch.hpp"

namespace fourmap::dataplane {

/// An Ethernet header with up to two VLAN tags, and the port that it is for.
struct LinkHeader {
  std::array<std::uint8_t, 22> bytes{};  ///< The header is at their end.
  std::uint8_t length = 0;
  PortId port = 0;
  std::uint16_t vlan = 0;  ///< Of the outer tag.

  static LinkHeader make(const Path& path, std::uint16_t ether_type);
  [[nodiscard]] net::ByteView view() const { return net::ByteView(bytes).last(length); }
};

/// One neighbour on one port and VLAN: what a packet needs to leave by it. All zero, it sends every
/// packet to the slow path.
struct alignas(32) Adjacency {
  enum Flag : std::uint8_t {
    tagged = 4,  ///< So that the bit is the size of the tag.
    two_tags = 8,
    shared = 16,  ///< This is only the first of its next hop's paths.
  };

  /// The sixteen bytes before the EtherType, so that one copy writes a header with or without a
  /// tag.
  std::array<std::uint8_t, 16> link{};
  // The fast path reads these three as one word.
  std::uint16_t mtu = 0;  ///< 0 if there is no way out just now.
  PortId port = 0;
  std::uint8_t flags = 0;
  std::array<std::uint8_t, 4> link_start{};  ///< What a second tag pushes out of `link`.

  static Adjacency make(const LinkHeader& header, std::uint16_t mtu);
};
static_assert(sizeof(Adjacency) == 32);

/// A mapping prefix, and the next hop towards it. It is as small as one load, so that those of a
/// thousand remote PEs fit a core's first cache. All zero, it sends every packet to the slow path.
struct alignas(16) Record {
  enum Flag : std::uint8_t {
    translates = 1,    ///< We send translated packets, or for a local block accept them.
    encapsulates = 2,  ///< Likewise.
    local = 4,
    external = 8,      ///< Of external origin.
    global_only = 16,  ///< The well-known prefix, which embeds only global addresses.
    shared = 32,       ///< Its leaf has choices that `next_hop` does not lead to.
    split = 128,       ///< No answer yet: the lookup must go one level deeper.
  };

  /// The first 96 bits of the mapping prefix, as words in the machine's order. Octet 8, which is
  /// zero in every mapping prefix, holds the number of the next hop's paths.
  std::array<std::uint32_t, 3> prefix_and_paths{};
  NextHopId next_hop = 0;
  std::uint8_t flags = 0;
  std::uint8_t prefix_length = 0;  ///< 0 if there is no mapping prefix.

  void set_prefix(const net::MappingPrefix& prefix);
  [[nodiscard]] std::array<std::uint32_t, 3> prefix() const {
    return {prefix_and_paths[0], prefix_and_paths[1], prefix_and_paths[2] & 0xffffff};
  }
};
static_assert(sizeof(Record) == 16);

/// The one reading of an IPv6 address that the fast path tries: that of the shortest prefix which
/// leaves it no suffix. `third` and `fourth` are its last two words.
template <class Word>
[[nodiscard]] constexpr Word shortest_reading(const Word& third, const Word& fourth) {
  Word length = Word{} + 32;
  length = (third & 0xff0000) != 0 ? Word{} + 40 : length;
  length = (third & 0xff00) != 0 ? Word{} + 48 : length;
  length = (third & 0xff) != 0 ? Word{} + 56 : length;
  length = fourth != 0 ? Word{} + 64 : length;
  return (fourth & 0xffffff) != 0 ? Word{} + 96 : length;
}

}  // namespace fourmap::dataplane
