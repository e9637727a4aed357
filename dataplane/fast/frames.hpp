// The last two stages: writing the new headers of a vector of frames, and handing the frames on.
#pragma once

#include "dataplane/fast/departures.hpp"
#include "dataplane/fast/lookup.hpp"
#include "dataplane/fast/received.hpp"
#include "dataplane/packet/mss.hpp"

namespace fourmap::dataplane::FOURMAP_BUILD {

/// A word of the packet to overwrite, at an offset from its old IP header.
struct Patch {
  Words offset;
  Words value;
};

/// How the packets of some lanes leave.
struct Exit {
  Bits which = 0;
  Bits tunnels = 0;  ///< Those with the second of `outcomes`.
  std::array<Outcome, 2> outcomes{};
  Words shift{};  ///< From the old IP header to the new one, modulo 2^32.
  Patch patch{};
};

/// What the vectors of one burst share.
struct Common {
  Departures departures;
  std::array<rte_mbuf*, max_burst> dropped;  ///< They are freed together.
  std::size_t drops = 0;
  /// They take the stores of lanes that do not leave.
  rte_mbuf bin_buffer;
  std::array<std::uint8_t, headroom + reach> bin;
};

/// A frame is undecided until it leaves or is dropped. What stays so goes to the slow path.
class Frames : public ReceivedFrames {
 public:
  void start(std::span<rte_mbuf*> given) {
    done_ = dropped_ = transit = expired = unroutable = syns = 0;
    read_buffers(given);
  }

  /// Makes frames of the packets. The pieces are their new IP header and the EtherType, by offsets
  /// from that header. `ip_length` leaves out any padding that the frame came with.
  template <std::size_t... Counts>
  void leave(const Burst& burst, Common& common, const Exit& exit, const NextHops& next_hops,
             const Words& ip_length, const Piece<Counts>&... pieces) {
    // One run of stores serves all lanes, with no branch. Those that stay behind write to a bin.
    PerLane<std::uint8_t*> some_headers, moved;
    PerLane<rte_mbuf*> some_packets;
    std::uint8_t* const* headers = ip.data();
    rte_mbuf* const* buffers = packets;
    if (exit.which != all_lanes) [[unlikely]] {
      keep_or_replace(headers, exit.which, &common.bin[headroom + ethernet::size],
                      some_headers.data());
      keep_or_replace(buffers, exit.which, &common.bin_buffer, some_packets.data());
      headers = some_headers.data();
      buffers = some_packets.data();
    }

    // `advance` moves only forwards, so it aims this far behind the new header.
    constexpr std::uint32_t bias = ipv6::size;
    advance(headers, exit.shift + bias, moved.data());
    const auto patch_at = spread(exit.patch.offset - exit.shift),
               patch = spread(swap_bytes(exit.patch.value));
    for_each_lane(
        [&, to = in_memory(moved.data()), from = in_memory(next_hops.each.data())](auto lane) {
          std::uint8_t* const header = to[lane] - bias;
          (pieces.rows.template store<lane>(header + pieces.offset), ...);
          net::store_raw(header + patch_at[lane], patch[lane]);
          net::store_raw(header - tagged_size, from[lane]->link);
        });

    static_assert(offsetof(rte_mbuf, pkt_len) == offsetof(rte_mbuf, packet_type) + 4 &&
                  offsetof(rte_mbuf, data_len) == offsetof(rte_mbuf, packet_type) + 8 &&
                  offsetof(rte_mbuf, hash) == offsetof(rte_mbuf, packet_type) + 12);
    const Words link = next_hops.link_size();
    const auto [plain, tunnel] = exit.outcomes;
    const QuadRows fields(
        {Words{}, ip_length + link, ip_length + link,
         mask(exit.tunnels) ? splat(std::uint32_t(tunnel)) : splat(std::uint32_t(plain))});
    const auto offset = spread(ip_offset + exit.shift - link);
    for_each_lane([&, to = in_memory(buffers)](auto lane) {
      rte_mbuf* const packet = to[lane];
      fields.store<lane>(reinterpret_cast<std::uint8_t*>(packet) + offsetof(rte_mbuf, packet_type));
      packet->data_off = offset[lane];
    });
    for_each_lane(exit.which & next_hops.with(Adjacency::two_tags), [&](std::size_t lane) {
      net::store_raw(
          reinterpret_cast<std::uint8_t*>(rte_pktmbuf_prepend(packets[lane], ethernet::tag_size)),
          next_hops.each[lane]->link_start);
    });

    burst.outbox.expect(plain, std::popcount(exit.which & ~exit.tunnels));
    burst.outbox.expect(tunnel, std::popcount(exit.which & exit.tunnels));
    ports_ = done_ == 0 ? next_hops.port() : mask(exit.which) ? next_hops.port() : ports_;
    done_ |= exit.which;
  }

  void drop(const Burst& burst, Bits which, Drop reason) {
    dropped_ |= which;
    burst.tally[reason] += std::popcount(which);
  }

  /// Hands on all frames in their order: to their ports if they are done, else to the slow path.
  void dispatch(const Burst& burst, Common& common) {
    for_each_lane(syns & done_, [&](std::size_t lane) { clamp(burst, lane); });
    if (done_ == present) [[likely]] {
      return common.departures.add(packets, ports_, done_);
    }
    if (burst.behind || (expired | unroutable) != 0) shed(burst);
    compress(packets, dropped_, &common.dropped[common.drops]);
    common.drops += std::popcount(dropped_);

    Bits waiting = done_;
    for_each_lane(undecided(), [&](std::size_t lane) {
      const Bits earlier = waiting & ((Bits{1} << lane) - 1);
      common.departures.add(packets, ports_, earlier);
      common.departures.send(burst.outbox);
      waiting &= ~earlier;
      burst.leftovers.forward_slowly(packets[lane], burst.port);
    });
    common.departures.add(packets, ports_, waiting);
  }

  /// The lanes that are on their way out.
  [[nodiscard]] Bits done() const { return done_; }

  Bits transit, expired, unroutable;  ///< As in `Remainder`.
  Bits syns;                          ///< Their MSS is clamped if they leave.

 private:
  [[nodiscard]] Bits undecided() const { return present & ~(done_ | dropped_); }

  /// SYNs are few, and their options have no fixed places. So each is changed alone.
  void clamp(const Burst& burst, std::size_t lane) const {
    const rte_mbuf* const packet = packets[lane];
    const auto outcome = Outcome(packet->hash.usr);
    const bool tunnel = outcome == Outcome::encapsulated || outcome == Outcome::decapsulated;
    const bool had_ipv6 = (ipv6 >> lane & 1) != 0;
    std::uint8_t* const segment =
        ip[lane] + (had_ipv6 ? ipv6::size : 0) + (tunnel || !had_ipv6 ? ipv4::size : 0);
    std::uint8_t* const end = rte_pktmbuf_mtod_offset(packet, std::uint8_t*, packet->data_len);
    if (segment + tcp::size <= end &&
        clamp_mss({segment, end},
                  largest_mss(burst.table.settings(), tunnel ? ipv6::size : ipv6::growth))) {
      burst.tally[Event::mss_clamped] += 1;
    }
  }

  void shed(const Burst& burst) {
    const auto each = spread(vlans);
    for (Bits left = undecided(); left != 0;) {
      const auto vlan = static_cast<std::uint16_t>(each[std::countr_zero(left)]);
      const Bits same = left & bits(vlans == std::uint32_t{vlan});
      dropped_ |= burst.leftovers.shed(
          {burst.port, vlan, same, transit, same & expired, same & unroutable}, burst.behind);
      left &= ~same;
    }
  }

  Bits done_, dropped_;
  Words ports_;  ///< Of the lanes that are done.
};

}  // namespace fourmap::dataplane::FOURMAP_BUILD
