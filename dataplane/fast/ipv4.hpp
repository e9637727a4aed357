// What both directions of the fast path do with IPv4 and transport headers.
#pragma once

#include "dataplane/fast/edge.hpp"
#include "dataplane/translate/header.hpp"

namespace fourmap::dataplane::FOURMAP_BUILD {

using Ipv4Headers = BasicIpv4Header<Words>;

inline void meter(const Burst& burst, Bits which, const Found& remote, Towards towards,
                  const Words& bytes) {
  if (!burst.table.settings().meter_prefixes) return;
  const auto sizes = spread(bytes);
  for_each_lane(which, [&](std::size_t lane) {
    burst.meters.add(burst.table.mappings().choice_of(remote.records[lane]).meter, towards,
                     sizes[lane]);
  });
}

/// The words of a payload that matter here, and how long it is.
struct Segment {
  Words protocol, length;
  Words ports, udp_word, flags_word, tcp_word;  ///< At offsets 0, 4, 12 and 16.

  /// Lanes with a SYN whose MSS may need clamping.
  [[nodiscard]] Bits to_clamp(const Settings& settings) const {
    if (!settings.clamp_mss) return 0;
    return bits(protocol == protocol::tcp && (flags_word >> 16 & tcp::syn) != 0);
  }

  /// Lanes that need no more than `adjusted`. A checksum of zero may mean none.
  [[nodiscard]] Bits translatable(Bits wanted) const {
    const Mask is_tcp = protocol == protocol::tcp, is_udp = protocol == protocol::udp;
    Bits good =
        bits((is_tcp && length >= splat(tcp::size)) || (is_udp && (udp_word & 0xffff) != 0));
    if (const Bits others = wanted & ~bits(is_tcp || is_udp); others != 0) {
      const auto numbers = spread(protocol);
      for_each_lane(others, [&](std::size_t lane) {
        if (!transports[numbers[lane]].special) good |= Bits{1} << lane;
      });
    }
    return good;
  }

  /// A patch that changes nothing, in a payload at offset `start`.
  [[nodiscard]] Patch unchanged(std::uint32_t start) const { return {splat(start), ports}; }

  /// The checksum for a pseudo-header whose sum grew by `delta`, in a payload at offset `start`.
  [[nodiscard]] Patch adjusted(const Words& delta, std::uint32_t start) const {
    const Mask is_tcp = protocol == protocol::tcp;
    const Words old = is_tcp ? tcp_word >> 16 : udp_word & 0xffff;
    const Words fresh = checksum_of<Words>((old ^ 0xffff) + delta);
    const Words as_udp = (udp_word & 0xffff0000) | (fresh == 0 ? splat(0xffff) : fresh);
    return {is_tcp ? splat(start + tcp::checksum) : splat(start + udp::length),
            is_tcp                      ? fresh << 16 | (tcp_word & 0xffff)
            : protocol == protocol::udp ? as_udp
                                        : udp_word};
  }
};

/// IPv4 packets as they were received, bare or in a tunnel.
struct Ipv4Packets {
  std::array<Words, 5> words;
  Ipv4Headers header;
  Segment segment;

  /// From their first twelve words.
  Ipv4Packets(const Quad& first, const Quad& second, const Quad& third)
      : words{first[0], first[1], first[2], first[3], second[0]},
        header(Ipv4Headers::unpack(words)),
        segment{header.protocol, header.total_length - splat(ipv4::size),
                second[1],       second[2],
                third[0],        third[1]} {}

  /// Lanes that are `sound`, with a packet that may go on.
  [[nodiscard]] Bits plain(const Words& room) const { return sound(room) & bits(header.ttl > 1); }

  /// Lanes with a good header, without options, of a packet that is not ICMP.
  [[nodiscard]] Bits sound(const Words& room) const {
    const Words end = (header.fragment & ipv4::offset_mask) * 8 + header.total_length;
    const Words sum = sum_halves(words[0], words[1], words[2], words[3], words[4]);
    return bits(words[0] >> 24 == ipv4::plain_version && header.total_length <= room &&
                header.total_length >= splat(ipv4::size + udp::size) && end <= 0xffff &&
                header.protocol != protocol::icmp && checksum_of(sum) == 0);
  }
};

/// Sends IPv4 packets on to their local blocks, with these `words` as their new header. `routes`
/// are the leaves of their destinations.
inline void deliver(const Burst& burst, Frames& frames, Exit exit, Columns<5> words,
                    const Words& routes, const Words& ports, bool bare) {
  const Table& table = burst.table;
  const auto header = Ipv4Headers::unpack(words);
  Found next_hop = find_near(table.index().lpm(BlockIndex::route), table.next_hops(),
                             header.destination, routes);
  if (bits(next_hop.has(Record::shared)) != 0) {
    next_hop.share(table.next_hops(), exit.which, header.flow_hash(ports));
  }
  const Bits wanted =
      std::exchange(exit.which, exit.which & bits(header.total_length <= next_hop.mtu));
  if (exit.which != wanted) [[unlikely]] {
    for_each_lane(wanted & ~exit.which, [&](std::size_t lane) {
      if (next_hop.records[lane] != &table.next_hops()[BlockIndex::discard]) return;
      frames.drop(burst, Bits{1} << lane, Drop::blackholed);
    });
  }
  if (table.edge() != nullptr && exit.which != 0) [[unlikely]] {
    Crossing crossing{header,     ports, exit.shift + splat(ipv4::size), circuits_of(next_hop),
                      exit.which, bare};
    EdgeCrossing::run(burst, frames, crossing);
    exit.which = crossing.which;
    if (exit.which == 0) return;
    if (bits(crossing.header.tos != header.tos) != 0) words = crossing.header.pack();
  }
  frames.leave(exit, table.next_hops(), next_hop, header.total_length,
               Piece<8>(-12, {Words{}, Words{}, splat(ethernet::ipv4), words[0], words[1], words[2],
                              words[3], words[4]}));
}

}  // namespace fourmap::dataplane::FOURMAP_BUILD
