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

/// What tells the two families' echoes apart.
struct EchoNumbers {
  std::uint32_t protocol, request, reply;
};
inline constexpr EchoNumbers echo4{protocol::icmp, icmp4::echo, icmp4::echo_reply};
inline constexpr EchoNumbers echo6{protocol::icmpv6, icmp6::echo, icmp6::echo_reply};

/// The words of a payload that matter here, and how long it is.
struct Segment {
  Words protocol, length;
  Words ports, udp_word, tcp_word;  ///< At offsets 0, 4 and 16.

  [[nodiscard]] Mask is_echo(const EchoNumbers& family) const {
    return protocol == family.protocol &&
           (ports >> 24 == family.request || ports >> 24 == family.reply);
  }

  /// `flags_word` is at offset 12.
  [[nodiscard]] Bits syns(const Words& flags_word) const {
    return bits(protocol == protocol::tcp) & bits_with(flags_word, tcp::syn << 16U);
  }
};

/// A payload as the other family needs it. Its checksum covers the addresses, so it must follow
/// them (RFC 7915 sections 4.5 and 5.5).
template <bool ToIpv6>
struct Translation {
  Bits which;  ///< Those of the wanted lanes that need no more than this.
  Words protocol;
  Words ports;  ///< The first word.
  Patch patch;  ///< From the start of the payload.

  /// The sums are those of each family's two addresses.
  Translation(const Segment& old, Bits wanted, const Words& ipv4_sum, const Words& ipv6_sum)
      : protocol(old.protocol), ports(old.ports) {
    const Mask is_tcp = protocol == protocol::tcp, is_udp = protocol == protocol::udp;
    const Words checksum = is_tcp ? old.tcp_word >> 16 : old.udp_word & 0xffff;
    const Words fresh = updated(checksum, ipv4_sum, ipv6_sum);
    patch.offset = is_tcp ? splat(tcp::checksum) : splat(udp::length);
    // In UDP a checksum of zero means none.
    patch.value = is_tcp ? fresh << 16 | (old.tcp_word & 0xffff)
                         : (old.udp_word & 0xffff0000) | (fresh == 0 ? splat(0xffff) : fresh);
    which = wanted & bits(is_tcp ? small(old.length) >= int{tcp::size} : is_udp && checksum != 0);
    if (const Bits others = wanted & ~bits(is_tcp || is_udp); others != 0) [[unlikely]] {
      patch.value = mask(others) ? old.udp_word : patch.value;
      add_echoes(old, others, ipv6_sum);
      const auto numbers = spread(old.protocol);
      for_each_lane(others, [&](std::size_t lane) {
        if (!transports[numbers[lane]].special) which |= Bits{1} << lane;
      });
    }
  }

 private:
  /// A checksum after one sum has taken the other's place (RFC 1624).
  static Words updated(const Words& checksum, const Words& ipv4_sum, const Words& ipv6_sum) {
    // In this arithmetic every multiple of 0xffff is zero, and this one is above any sum here.
    constexpr std::uint32_t zero = 64 * 0xffff;
    return checksum_of<Words>(zero - checksum +
                              (ToIpv6 ? ipv6_sum - ipv4_sum : ipv4_sum - ipv6_sum));
  }

  /// Their type changes too, and only ICMPv6 has a pseudo-header (RFC 7915 sections 4.2 and 5.2).
  void add_echoes(const Segment& old, Bits wanted, const Words& ipv6_sum) {
    const EchoNumbers &from = ToIpv6 ? echo4 : echo6, &to = ToIpv6 ? echo6 : echo4;
    const Mask echoes = mask(wanted) && old.is_echo(from);
    const Words old_type = old.ports >> 24;
    const Words type = old_type == from.request ? splat(to.request) : splat(to.reply);
    const Words checksum =
        updated(old.ports & 0xffff, (ToIpv6 ? old_type : type) << 8,
                ipv6_sum + old.length + echo6.protocol + ((ToIpv6 ? type : old_type) << 8));
    protocol = echoes ? splat(to.protocol) : protocol;
    ports = echoes ? type << 24 | (old.ports & 0xff0000) | checksum : ports;
    patch = {echoes ? Words{} : patch.offset, echoes ? ports : patch.value};
    // A reply of nothing but zeros needs the other zero as its checksum, which the slow path knows.
    which |= bits(echoes && ports != 0);
  }
};

/// IPv4 packets as they were received, bare or in a tunnel.
struct Ipv4Packets {
  std::array<Words, 5> words;
  Words ports;  ///< The first word of the payload.

  [[nodiscard]] Ipv4Headers header() const { return Ipv4Headers::unpack(words); }

  /// Lanes with a good header and no options, in frames with so much `room`. Of ICMP only whole
  /// echoes count: an error is judged by the packet that it quotes.
  [[nodiscard]] Bits sound(const Words& room) const {
    const Ipv4Headers fields = header();
    const Mask length = small(fields.total_length);
    const Mask end = small((fields.fragment & ipv4::offset_mask) * 8) + length;
    const Words sum = sum_halves(words[0], words[1], words[2], words[3], words[4]);
    const Mask faulty =
        length > small(room) || int{ipv4::size + udp::size} > length || end > 0xffff;
    const Bits good =
        bits(words[0] >> 24 == ipv4::plain_version && sum_halves(sum_halves(sum)) == 0xffff) &
        ~bits(faulty);
    const Bits icmp = bits(fields.protocol == protocol::icmp);
    if (icmp == 0) [[likely]] {
      return good;
    }
    const Segment message{.protocol = fields.protocol, .ports = ports};
    return good & (~icmp | bits(message.is_echo(echo4) && !fields.is_fragment()));
  }

  /// The word with the TTL and the checksum, one hop later.
  [[nodiscard]] Words aged() const {
    const Words sum = (~words[2] & 0xffff) + 0xfeff;
    return ((words[2] & 0xffff0000) - (1U << 24)) | (sum_halves(sum) ^ 0xffff);
  }
};

/// Sends IPv4 packets on to their local blocks, with these `words` as their new header. `routes`
/// are the leaves of their destinations, at which `next_hops` are aimed.
inline void deliver(const Burst& burst, Common& common, Frames& frames, Exit exit, Columns<5> words,
                    const Words& routes, NextHops& next_hops, const Words& ports, bool bare) {
  const Table& table = burst.table;
  const auto header = Ipv4Headers::unpack(words);
  next_hops.read();
  if (const Bits shared = exit.which & next_hops.with(Adjacency::shared); shared != 0)
      [[unlikely]] {
    const auto leaves = spread(routes), hashes = spread(header.flow_hash(ports));
    for_each_lane(shared, [&](std::size_t lane) {
      next_hops.each[lane] = &table.next_hops().pick(leaves[lane], hashes[lane])->adjacency;
    });
    next_hops.read();
  }
  if (const Bits barred = exit.which & bits(small(header.total_length) > small(next_hops.mtu()));
      barred != 0) [[unlikely]] {
    frames.drop(burst, barred & bits(routes == BlockIndex::discard), Drop::blackholed);
    exit.which &= ~barred;
  }
  if (table.edge() != nullptr && exit.which != 0) [[unlikely]] {
    Crossing crossing{header,     ports, exit.shift + splat(ipv4::size), circuits_of(next_hops),
                      exit.which, bare};
    EdgeCrossing::run(burst, frames, crossing);
    exit.which = crossing.which;
    if (exit.which == 0) return;
    if (bits(crossing.header.tos != header.tos) != 0) words = crossing.header.pack();
  }
  frames.leave(burst, common, exit, next_hops, header.total_length,
               Piece<8>(-12, {Words{}, Words{}, splat(ethernet::ipv4), words[0], words[1], words[2],
                              words[3], words[4]}));
}

}  // namespace fourmap::dataplane::FOURMAP_BUILD
