// A vector of received frames: their buffers and link headers, on the way in and on the way out.
#pragma once

#include <rte_mbuf.h>

#include "dataplane/fast/fast_path.hpp"
#include "dataplane/fast/lookup.hpp"

namespace fourmap::dataplane::FOURMAP_BUILD {

inline constexpr std::uint32_t tagged_size = ethernet::size + ethernet::tag_size;
/// For a tunnel header, and a link header that may have gained a tag.
inline constexpr std::uint32_t headroom = ipv6::size + ethernet::tag_size;
/// Headers are read at fixed offsets before their lengths are known, so this much of the buffer
/// must follow the start of a frame, however short the frame is.
inline constexpr std::uint32_t reach = tagged_size + 96;

/// A word of the packet to overwrite, at an offset from its old IP header.
struct Patch {
  Words offset;
  Words value;
};

/// How the packets of some lanes leave.
struct Exit {
  Bits which;
  const Found& way;
  int shift;     ///< From the old IP header to the new one.
  Words length;  ///< Of the new IP packet, which leaves out any padding that the frame came with.
  const Patch* patch;  ///< May be null.
  Outcome outcome;
};

/// Goes through a burst once, and gives the outbox runs of frames with one port and outcome.
class Dispatcher {
 public:
  explicit Dispatcher(const Burst& burst) : burst_(burst) {}

  /// `end` has the outcome, and in its low byte the port.
  void send_next(std::size_t count, std::uint32_t end) {
    if (end != end_) flush();
    end_ = end;
    next_ += count;
  }

  void leave_next() {
    flush();
    burst_.leftovers.forward_slowly(burst_.packets[next_], burst_.port);
    first_ = ++next_;
  }

  void flush() {
    if (first_ == next_) return;
    burst_.outbox.add(static_cast<PortId>(end_), burst_.packets.subspan(first_, next_ - first_),
                      static_cast<Outcome>(end_ >> 8));
    first_ = next_;
  }

 private:
  const Burst& burst_;
  std::size_t first_ = 0, next_ = 0;
  std::uint32_t end_ = 0;
};

/// What the vectors of one burst share.
struct Common {
  Prefetches prefetches;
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
    done_ = 0;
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
  /// from that header.
  template <std::size_t... Counts>
  void leave(const Exit& exit, const Piece<Counts>&... pieces) {
    // One run of stores serves all lanes. Those that stay behind write to a bin.
    PerLane<std::uint8_t*> some_headers;
    PerLane<rte_mbuf*> some_packets;
    std::uint8_t* const* headers = ip.data();
    rte_mbuf* const* packets = packets_;
    if (exit.which != all_lanes) [[unlikely]] {
      some_headers = ip;
      std::copy_n(packets_, lanes, some_packets.begin());
      for_each_lane(all_lanes & ~exit.which, [&](std::size_t lane) {
        some_headers[lane] = &common_->bin[headroom];
        some_packets[lane] = &common_->bin_buffer;
      });
      headers = some_headers.data();
      packets = some_packets.data();
    }

    prefetch_some();
    const Words link = exit.way.has(Record::tagged) ? splat(tagged_size) : splat(ethernet::size);
    const auto offset = spread(ip_offset_ + std::uint32_t(exit.shift) - link);
    const auto length = spread(exit.length + link);
    PerLane<std::uint32_t> patch_at, patch;
    if (exit.patch != nullptr) {
      store_lanes(patch_at.data(), exit.patch->offset);
      store_lanes(patch.data(), swap_bytes(exit.patch->value));
    }
    for_each_lane([&, records = in_memory(exit.way.records.data())](auto lane) {
      std::uint8_t* const header = headers[lane];
      (pieces.rows.template store<lane>(header + exit.shift + pieces.offset), ...);
      if (exit.patch != nullptr) net::store_raw(header + patch_at[lane], patch[lane]);
      net::store_raw(header + exit.shift - tagged_size, records[lane]->link);
      rte_mbuf* const packet = packets[lane];
      packet->data_off = offset[lane];
      const std::uint32_t size = length[lane];
      packet->pkt_len = size;
      packet->data_len = size;
    });

    const Mask leaving = (splat(exit.which) >> lane_numbers() & 1) != 0;
    ends_ = leaving ? std::uint32_t(exit.outcome) << 8 | exit.way.port : ends_;
    done_ |= exit.which;
  }

  /// Hands on all frames in their order: to their ports if they are done, else to the slow path.
  void dispatch(Dispatcher& dispatcher) const {
    const auto ends = spread(ends_);
    for (std::size_t lane = 0; lane < count_;) {
      const std::size_t run = std::countr_one((done_ & bits(ends_ == ends[lane])) >> lane);
      run == 0 ? dispatcher.leave_next() : dispatcher.send_next(run, ends[lane]);
      lane += std::max<std::size_t>(run, 1);
    }
  }

  /// For later vectors. The steps of the loop call it at even distances.
  void prefetch_some() { common_->prefetches.issue_some(); }

  /// The lanes that are on their way out.
  [[nodiscard]] Bits done() const { return done_; }

  PerLane<std::uint8_t*> ip;
  Words room;  ///< The bytes from `ip` to the end of the frame.
  Words role;
  Bits ipv4;  ///< The lanes with IPv4 from a port or VLAN that admits it.
  Bits ipv6;

 private:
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
    const Quad link = load(ip, -std::ptrdiff_t{ethernet::size});
    usable &= bits(filter.is_for_us(link[0], link[1]));
    Words type = link[3] >> 16;
    role = splat(std::uint32_t(filter.role()));
    if (const Bits tagged = usable & bits(type == ethernet::vlan); tagged != 0) {
      auto types = spread(type), roles = spread(role);
      for_each_lane(tagged, [&](std::size_t lane) {
        roles[lane] = std::uint32_t(filter.role(net::load<std::uint16_t>(ip[lane])));
        types[lane] = net::load<std::uint16_t>(ip[lane] + 2);
        ip[lane] += ethernet::tag_size;
      });
      const Words tag = type == ethernet::vlan ? splat(ethernet::tag_size) : Words{};
      ip_offset_ += tag;
      room -= tag;
      type = std::bit_cast<Words>(types);
      role = std::bit_cast<Words>(roles);
    }
    ipv4 = usable & bits(type == ethernet::ipv4 && role != std::uint32_t(Role::none));
    ipv6 = usable & bits(type == ethernet::ipv6 && role == std::uint32_t(Role::core));
    ends_ = Words{};
  }

  Common* common_;
  rte_mbuf* const* packets_;
  PerLane<rte_mbuf*> padded_;  ///< What `packets_` points to at the end of a burst.
  std::size_t count_;
  Words ip_offset_;  ///< In the buffer.
  Bits done_;
  Words ends_;  ///< As `Dispatcher` takes them.
};

}  // namespace fourmap::dataplane::FOURMAP_BUILD
