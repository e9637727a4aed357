// The first two stages: from a vector of buffers to the IP headers in them.
#pragma once

#include <rte_mbuf.h>

#include "dataplane/fast/fast_path.hpp"
#include "dataplane/fast/transpose.hpp"

namespace fourmap::dataplane::FOURMAP_BUILD {

inline constexpr std::uint32_t tagged_size = ethernet::size + ethernet::tag_size;
inline constexpr std::uint32_t twice_tagged_size = tagged_size + ethernet::tag_size;
/// For a tunnel header, and a link header that may have gained two tags.
inline constexpr std::uint32_t headroom = ipv6::size + 2 * ethernet::tag_size;
/// Headers are read at fixed offsets before their lengths are known, so this much of the buffer
/// must follow the start of a frame, however short the frame is.
inline constexpr std::uint32_t reach = twice_tagged_size + 96;

class ReceivedFrames {
 public:
  /// Finds the frames, and prefetches them: a NIC leaves them in no cache of this core. Lanes
  /// beyond `given`, and those of frames that the fast path cannot take, read zeros from now on.
  void read_buffers(std::span<rte_mbuf*> given) {
    static_assert(offsetof(rte_mbuf, nb_segs) == offsetof(rte_mbuf, data_off) + 4 &&
                  offsetof(rte_mbuf, buf_len) == offsetof(rte_mbuf, data_len) + 14);
    present = all_lanes >> (lanes - given.size());
    packets = given.data();
    if (present != all_lanes) [[unlikely]] {
      padded_.fill(given[0]);
      std::ranges::copy(given, padded_.begin());
      packets = padded_.data();
    }
    const Quad start = load_quad([&, from = in_memory(packets)](std::size_t lane) {
      const rte_mbuf* const packet = from[lane];
      std::uint8_t* const header = rte_pktmbuf_mtod_offset(packet, std::uint8_t*, ethernet::size);
      ip[lane] = header;
      fetch_early(header);
      return bytes_at(packet, offsetof(rte_mbuf, data_off));
    });
    const Quad sizes = load_quad([from = in_memory(packets)](std::size_t lane) {
      return bytes_at(from[lane], offsetof(rte_mbuf, data_len));
    });
    const Words offset = start[0] & 0xffff, segments = start[1] & 0xffff;
    const Words size = sizes[0] & 0xffff, buffer_size = sizes[3] >> 16;
    ip_offset = offset + splat(ethernet::size);
    room = size - splat(ethernet::size);
    usable_ = present &
              bits(segments == 1 && small(offset) >= int{headroom} &&
                   small(offset + reach) <= small(buffer_size) && small(size) >= int{tagged_size});
    for_each_lane(all_lanes & ~usable_, [&](std::size_t lane) { ip[lane] = blank(); });
  }

  /// Checks the MAC address, steps over tags, and sorts the lanes into `ipv4` and `ipv6`.
  void read_link(const PortFilter& filter) {
    read_common_links(filter);
    if (const Bits rest = usable_ & ~(ipv4 | ipv6); rest != 0) [[unlikely]] {
      read_other_links(filter, rest);
    }
  }

  /// Takes out the lanes whose port or VLAN does not admit their family. The host's own addresses
  /// need no thought here: the LPM tables send them to the slow path.
  void apply_roles(const PortFilter& filter) {
    permits = filter.lists_vlans() ? gather(filter.permits_by_vlan(), vlans)
                                   : splat(permits_of(filter.role()));
    ipv4 &= bits(admits_ipv4(permits));
    ipv6 &= bits(admits_mapped_ipv6(permits));
  }

  /// Prefetches the cache line at this offset from each IP header.
  void prefetch(std::ptrdiff_t offset) const {
    for_each_lane(
        [=, from = in_memory(ip.data())](std::size_t lane) { fetch_early(from[lane] + offset); });
  }

  PerLane<std::uint8_t*> ip;
  Words ip_offset;  ///< In the buffer.
  Words room;       ///< The bytes from `ip` to the end of the frame.
  Words permits;
  Words vlans;  ///< The outer ones.
  rte_mbuf* const* packets;
  Bits present;  ///< All lanes, except at the end of a burst.
  Bits ipv4;     ///< The lanes with IPv4 from a port or VLAN that admits it.
  Bits ipv6;

 private:
  static std::uint8_t* blank() {
    static std::array<std::uint8_t, reach> zeros{};
    return zeros.data() + ethernet::size;
  }

  /// For the port's own address, with no tag or one of 802.1Q.
  void read_common_links(const PortFilter& filter) {
    const Quad link = load(ip, -std::ptrdiff_t{ethernet::size});
    const Mask ours = filter.is_for_us(link[0], link[1]);
    Words type = link[3] >> 16;
    vlans = Words{};
    if (const Mask tagged = ours && type == ethernet::vlan; bits(tagged) != 0) {
      const Words tag = tagged ? splat(ethernet::tag_size) : Words{};
      type = tagged ? load(ip, 2)[0] >> 16 : type;
      vlans = tagged ? link[3] & std::uint32_t{ethernet::vlan_mask} : Words{};
      advance(ip.data(), tag, ip.data());
      ip_offset += tag;
      room -= tag;
    }
    ipv4 = usable_ & bits(ours && type == ethernet::ipv4);
    ipv6 = usable_ & bits(ours && type == ethernet::ipv6);
  }

  /// Reads these frames again, one by one: for any of our addresses, with up to two tags of any
  /// type.
  void read_other_links(const PortFilter& filter, Bits which) {
    auto offsets = spread(ip_offset), rooms = spread(room), outer = spread(vlans);
    for_each_lane(which, [&](std::size_t lane) {
      const rte_mbuf* const packet = packets[lane];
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
      if (type == ethernet::ipv4) ipv4 |= Bits{1} << lane;
      if (type == ethernet::ipv6) ipv6 |= Bits{1} << lane;
    });
    ip_offset = std::bit_cast<Words>(offsets);
    room = std::bit_cast<Words>(rooms);
    vlans = std::bit_cast<Words>(outer);
  }

  PerLane<rte_mbuf*> padded_;  ///< What `packets` points to at the end of a burst.
  Bits usable_;                ///< The lanes whose frame lies in one buffer, with space around it.
};

}  // namespace fourmap::dataplane::FOURMAP_BUILD
