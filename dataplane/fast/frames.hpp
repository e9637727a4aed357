// A vector of received frames: their buffers and link headers, on the way in and on the way out.
#pragma once

#include <rte_mbuf.h>

#include "dataplane/fast/fast_path.hpp"
#include "dataplane/fast/lookup.hpp"

namespace fourmap::dataplane::FOURMAP_BUILD {

inline constexpr std::uint32_t tagged_size = ethernet::size + ethernet::tag_size;
inline constexpr std::uint32_t twice_tagged_size = tagged_size + ethernet::tag_size;
/// For a tunnel header, and a link header that may have gained two tags.
inline constexpr std::uint32_t headroom = ipv6::size + 2 * ethernet::tag_size;
/// Headers are read at fixed offsets before their lengths are known, so this much of the buffer
/// must follow the start of a frame, however short the frame is.
inline constexpr std::uint32_t reach = twice_tagged_size + 96;

/// A word of the packet to overwrite, at an offset from its old IP header.
struct Patch {
  Words offset;
  Words value;
};

/// How the packets of some lanes leave.
struct Exit {
  Bits which = 0;
  Words outcome{};
  Words shift{};  ///< From the old IP header to the new one, modulo 2^32.
  Patch patch{};
};

inline Words splat(Outcome outcome) { return splat(std::uint32_t(outcome)); }

/// Takes the lanes of `other` into `all`, so that both modes leave in one pass. Each word that goes
/// with them is taken in the same way.
template <std::size_t Count>
void merge(Exit& all, Columns<Count>& words, const Exit& other, const Columns<Count>& others) {
  if (all.which == 0) {
    all = other;
    words = others;
    return;
  }
  const auto take = [taken = mask(other.which)](Words& into, const Words& from) {
    into = taken ? from : into;
  };
  all.which |= other.which;
  take(all.outcome, other.outcome);
  take(all.shift, other.shift);
  take(all.patch.offset, other.patch.offset);
  take(all.patch.value, other.patch.value);
  [&]<std::size_t... Word>(std::index_sequence<Word...>) {
    (take(words[Word], others[Word]), ...);
  }(std::make_index_sequence<Count>());
}

/// What the vectors of one burst share.
struct Common {
  Prefetches prefetches;
  std::array<rte_mbuf*, max_burst> dropped;  ///< They are freed together.
  std::size_t drops = 0;
  /// They take the stores of lanes that do not leave.
  rte_mbuf bin_buffer;
  std::array<std::uint8_t, headroom + reach> bin;
};

class Frames {
 public:
  /// Lanes beyond `packets`, and those of frames that the fast path cannot take, read `blank`.
  void read(std::span<rte_mbuf*> packets, const PortFilter& filter, Common& common) {
    common_ = &common;
    count_ = packets.size();
    done_ = dropped_ = transit = expired = unroutable = 0;
    vlans = Words{};
    packets_ = packets.data();
    if (count_ < lanes) [[unlikely]] {
      padded_.fill(packets[0]);
      std::ranges::copy(packets, padded_.begin());
      packets_ = padded_.data();
    }
    const Bits usable = read_buffers() & (all_lanes >> (lanes - count_));
    for_each_lane(all_lanes & ~usable, [&](std::size_t lane) { ip[lane] = blank(); });
    read_link(filter, usable);
  }

  /// Makes frames of the packets. The pieces are their new IP header and the EtherType, by offsets
  /// from that header. `ip_length` leaves out any padding that the frame came with. The records of
  /// `next_hop` are among `all`.
  template <std::size_t... Counts>
  void leave(const Exit& exit, const Records& all, const Found& next_hop, const Words& ip_length,
             const Piece<Counts>&... pieces) {
    // One run of stores serves all lanes. Those that stay behind write to a bin.
    PerLane<std::uint8_t*> some_headers;
    PerLane<rte_mbuf*> some_packets;
    std::uint8_t* const* headers = ip.data();
    rte_mbuf* const* packets = packets_;
    if (exit.which != all_lanes) {
      keep_or_replace(headers, exit.which, &common_->bin[headroom + ethernet::size],
                      some_headers.data());
      keep_or_replace(packets, exit.which, &common_->bin_buffer, some_packets.data());
      headers = some_headers.data();
      packets = some_packets.data();
    }

    prefetch_some();
    const Words link = next_hop.has(Record::tagged) ? splat(tagged_size) : splat(ethernet::size);
    const auto shift = spread(exit.shift);
    const auto offset = spread(ip_offset_ + exit.shift - link);
    const auto length = spread(ip_length + link);
    const auto patch_at = spread(exit.patch.offset), patch = spread(swap_bytes(exit.patch.value));
    for_each_lane([&, records = in_memory(next_hop.records.data())](auto lane) {
      std::uint8_t* const old = headers[lane];
      std::uint8_t* const header = old + std::int32_t(shift[lane]);
      (pieces.rows.template store<lane>(header + pieces.offset), ...);
      net::store_raw(old + patch_at[lane], patch[lane]);
      net::store_raw(header - tagged_size, records[lane]->link);
      rte_mbuf* const packet = packets[lane];
      packet->data_off = offset[lane];
      const std::uint32_t size = length[lane];
      packet->pkt_len = size;
      packet->data_len = size;
    });
    if (const Bits stacked = exit.which & bits(next_hop.two_tags); stacked != 0) [[unlikely]] {
      for_each_lane(stacked, [&](std::size_t lane) {
        std::memcpy(rte_pktmbuf_prepend(packets_[lane], ethernet::tag_size),
                    all.choice_of(next_hop.records[lane]).link.bytes.data(), ethernet::tag_size);
      });
    }

    const Mask leaving = mask(exit.which);
    ports_ = leaving ? next_hop.port : ports_;
    outcomes_ = leaving ? exit.outcome : outcomes_;
    done_ |= exit.which;
  }

  void drop(const Burst& burst, Bits which, Drop reason) {
    dropped_ |= which;
    burst.tally[reason] += std::popcount(which);
  }

  /// Hands on all frames in their order: to their ports if they are done, else to the slow path.
  void dispatch(const Burst& burst) {
    if ((done_ & bits(ports_ == ports_[0])) == all_lanes) {
      return burst.outbox.add(static_cast<PortId>(ports_[0]), packets_, as_outcomes(outcomes_));
    }
    if (burst.behind || (expired | unroutable) != 0) shed(burst);
    compress(packets_, dropped_, &common_->dropped[common_->drops]);
    common_->drops += std::popcount(dropped_);

    const auto ports = spread(ports_);
    Bits waiting = done_;
    const auto send_up_to = [&](Bits earlier) {
      for (Bits left = waiting & earlier; left != 0; left = waiting & earlier) {
        const std::uint32_t port = ports[std::countr_zero(left)];
        const Bits same = left & bits(ports_ == port);
        burst.outbox.add_some(static_cast<PortId>(port), as_outcomes(compress(outcomes_, same)),
                              std::popcount(same),
                              [&](rte_mbuf** to) { compress(packets_, same, to); });
        waiting &= ~same;
      }
    };
    for_each_lane(undecided(), [&](std::size_t lane) {
      send_up_to((Bits{1} << lane) - 1);
      burst.leftovers.forward_slowly(packets_[lane], burst.port);
    });
    send_up_to(all_lanes);
  }

  /// For later vectors. The steps of the loop call it at even distances.
  void prefetch_some() { common_->prefetches.issue_some(); }

  /// The lanes that are on their way out.
  [[nodiscard]] Bits done() const { return done_; }

  PerLane<std::uint8_t*> ip;
  Words room;  ///< The bytes from `ip` to the end of the frame.
  Words permits;
  Words vlans;  ///< The outer ones.
  Bits ipv4;    ///< The lanes with IPv4 from a port or VLAN that admits it.
  Bits ipv6;
  Bits transit, expired, unroutable;  ///< As in `Remainder`.

 private:
  static PerLane<Outcome> as_outcomes(const Words& words) {
    return std::bit_cast<PerLane<Outcome>>(narrow(words));
  }

  [[nodiscard]] Bits undecided() const {
    return all_lanes >> (lanes - count_) & ~(done_ | dropped_);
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

  static std::uint8_t* blank() {
    static std::array<std::uint8_t, reach> zeros{};
    return zeros.data() + ethernet::size;
  }

  /// The lanes whose frame lies in one buffer, with space around it.
  Bits read_buffers() {
    static_assert(offsetof(rte_mbuf, nb_segs) == offsetof(rte_mbuf, data_off) + 4 &&
                  offsetof(rte_mbuf, buf_len) == offsetof(rte_mbuf, data_len) + 14);
    const Quad start = load_quad([&, packets = in_memory(packets_)](std::size_t lane) {
      const rte_mbuf* const packet = packets[lane];
      ip[lane] = rte_pktmbuf_mtod_offset(packet, std::uint8_t*, ethernet::size);
      return bytes_at(packet, offsetof(rte_mbuf, data_off));
    });
    const Quad sizes = load_quad([packets = in_memory(packets_)](std::size_t lane) {
      return bytes_at(packets[lane], offsetof(rte_mbuf, data_len));
    });
    const Words offset = start[0] & 0xffff, segments = start[1] & 0xffff;
    const Words size = sizes[0] & 0xffff, buffer_size = sizes[3] >> 16;
    ip_offset_ = offset + splat(ethernet::size);
    room = size - splat(ethernet::size);
    return bits(segments == 1 && offset >= headroom && offset + reach <= buffer_size &&
                size >= tagged_size);
  }

  void read_link(const PortFilter& filter, Bits usable) {
    read_common_links(filter, usable);
    if (const Bits rest = usable & ~(ipv4 | ipv6); rest != 0) [[unlikely]] {
      read_other_links(filter, rest);
    }
  }

  /// For the port's own address, with no tag or one of 802.1Q.
  void read_common_links(const PortFilter& filter, Bits usable) {
    const Quad link = load(ip, -std::ptrdiff_t{ethernet::size});
    usable &= bits(filter.is_for_us(link[0], link[1]));
    Words type = link[3] >> 16;
    // The LPM tables send the host's own addresses to the slow path.
    permits = splat(permits_of(filter.role()));
    if (const Bits tagged = usable & bits(type == ethernet::vlan); tagged != 0) {
      auto types = spread(type), by_vlan = spread(permits);
      for_each_lane(tagged, [&](std::size_t lane) {
        by_vlan[lane] = permits_of(filter.role(net::load<std::uint16_t>(ip[lane])));
        types[lane] = net::load<std::uint16_t>(ip[lane] + 2);
        ip[lane] += ethernet::tag_size;
      });
      const Words tag = type == ethernet::vlan ? splat(ethernet::tag_size) : Words{};
      vlans = mask(tagged) ? link[3] & std::uint32_t{ethernet::vlan_mask} : Words{};
      ip_offset_ += tag;
      room -= tag;
      type = std::bit_cast<Words>(types);
      permits = std::bit_cast<Words>(by_vlan);
    }
    ipv4 = usable & bits(type == ethernet::ipv4 && admits_ipv4(permits));
    ipv6 = usable & bits(type == ethernet::ipv6 && admits_mapped_ipv6(permits));
    ports_ = outcomes_ = Words{};
  }

  /// Reads these frames again, one by one: for any of our addresses, with up to two tags of any
  /// type.
  void read_other_links(const PortFilter& filter, Bits which) {
    auto offsets = spread(ip_offset_), rooms = spread(room), by_vlan = spread(permits),
         outer = spread(vlans);
    for_each_lane(which, [&](std::size_t lane) {
      const rte_mbuf* const packet = packets_[lane];
      std::uint8_t* const frame = rte_pktmbuf_mtod(packet, std::uint8_t*);
      std::uint32_t size = ethernet::size;
      std::uint16_t type = net::load<std::uint16_t>(frame + ethernet::type);
      std::uint16_t vlan = 0, inner_vlan = 0;
      for (; size < twice_tagged_size && ethernet::is_tag(type); size += ethernet::tag_size) {
        (vlan == 0 ? vlan : inner_vlan) =
            net::load<std::uint16_t>(frame + size) & ethernet::vlan_mask;
        type = net::load<std::uint16_t>(frame + size + 2);
      }
      outer[lane] = vlan;
      if (size > packet->data_len || !filter.accepts(frame, vlan, inner_vlan)) return;
      ip[lane] = frame + size;
      offsets[lane] = packet->data_off + size;
      rooms[lane] = packet->data_len - size;
      by_vlan[lane] = permits_of(filter.role(vlan));
      if (type == ethernet::ipv4 && admits_ipv4(by_vlan[lane])) ipv4 |= Bits{1} << lane;
      if (type == ethernet::ipv6 && admits_mapped_ipv6(by_vlan[lane])) ipv6 |= Bits{1} << lane;
    });
    ip_offset_ = std::bit_cast<Words>(offsets);
    room = std::bit_cast<Words>(rooms);
    vlans = std::bit_cast<Words>(outer);
    permits = std::bit_cast<Words>(by_vlan);
  }

  Common* common_;
  rte_mbuf* const* packets_;
  PerLane<rte_mbuf*> padded_;  ///< What `packets_` points to at the end of a burst.
  std::size_t count_;
  Words ip_offset_;  ///< In the buffer.
  Bits done_, dropped_;
  Words ports_, outcomes_;
};

}  // namespace fourmap::dataplane::FOURMAP_BUILD
