#include "dataplane/ports/offloads.hpp"

#include <rte_mbuf.h>
#include <rte_net.h>

#include <algorithm>
#include <optional>
#include <utility>

#include "dataplane/packet/wire.hpp"
#include "net/checksum.hpp"

namespace fourmap::dataplane {
namespace {

/// A large segment takes up to 33 buffers, so a burst of this many takes about as many as a pool
/// has for the queue.
constexpr std::size_t burst_of_large_segments = 32;

struct TransportLayout {
  bool ipv4 = false, tcp = false;
  std::size_t network = 0, transport = 0, payload = 0;  ///< Offsets in the frame.
};

/// Nothing unless it is TCP or UDP with all headers in its first buffer. The drivers parse with the
/// same function, and complete the checksums of what it does not know, such as tunnels.
std::optional<TransportLayout> transport_layout(const rte_mbuf* packet) {
  rte_net_hdr_lens lengths{};
  const std::uint32_t type = rte_net_get_ptype(
      packet, &lengths, RTE_PTYPE_L2_MASK | RTE_PTYPE_L3_MASK | RTE_PTYPE_L4_MASK);
  const std::uint32_t transport = type & RTE_PTYPE_L4_MASK;
  if (transport != RTE_PTYPE_L4_TCP && transport != RTE_PTYPE_L4_UDP) return std::nullopt;
  TransportLayout layout{.ipv4 = RTE_ETH_IS_IPV4_HDR(type) != 0,
                         .tcp = transport == RTE_PTYPE_L4_TCP,
                         .network = lengths.l2_len};
  layout.transport = layout.network + lengths.l3_len;
  layout.payload = layout.transport + lengths.l4_len;
  if (lengths.l3_len < (layout.ipv4 ? ipv4::size : ipv6::size) ||
      lengths.l4_len < (layout.tcp ? tcp::size : udp::size) || layout.payload > packet->data_len) {
    return std::nullopt;
  }
  return layout;
}

bool has_partial_checksum(const rte_mbuf* packet) {
  return (packet->ol_flags & RTE_MBUF_F_RX_L4_CKSUM_MASK) == RTE_MBUF_F_RX_L4_CKSUM_NONE;
}

bool is_large(const rte_mbuf* packet) { return (packet->ol_flags & RTE_MBUF_F_RX_LRO) != 0; }

/// The sender has put the sum of the pseudo-header in the field (virtio 1.2 section 5.1.6.2).
void complete_checksum(rte_mbuf* packet) {
  if (!has_partial_checksum(packet)) return;
  packet->ol_flags = 0;
  const auto layout = transport_layout(packet);
  if (!layout) return;
  net::Sum total = 0;
  std::size_t skipped = layout->transport, summed = 0;
  for (const rte_mbuf* part = packet; part != nullptr; part = part->next) {
    const net::ByteView all(rte_pktmbuf_mtod(part, const std::uint8_t*), part->data_len);
    const net::ByteView bytes = all.subspan(std::exchange(skipped, 0));
    const std::uint16_t sum = net::fold(net::sum(bytes));
    total += summed % 2 == 0 ? sum : std::byteswap(sum);
    summed += bytes.size();
  }
  std::uint16_t value = net::checksum(total);
  if (value == 0 && !layout->tcp) value = 0xffff;  // RFC 768
  const std::size_t field = layout->transport + (layout->tcp ? tcp::checksum : udp::checksum);
  net::store_raw(rte_pktmbuf_mtod_offset(packet, std::uint8_t*, field), value);
}

/// Gives a copy of a large segment's IP header its own length and identification. Returns the sum
/// of the addresses.
net::Sum fit_ip_header(std::span<std::uint8_t> frame, const TransportLayout& layout,
                       std::size_t number) {
  std::uint8_t* const header = &frame[layout.network];
  const std::size_t size = frame.size() - layout.network;
  if (!layout.ipv4) {
    net::store<std::uint16_t>(header + ipv6::payload_length, size - ipv6::size);
    return net::sum_words<8>(header + ipv6::source);
  }
  net::store<std::uint16_t>(header + ipv4::total_length, size);
  net::store<std::uint16_t>(header + ipv4::id,
                            net::load<std::uint16_t>(header + ipv4::id) + number);
  net::store<std::uint16_t>(header + ipv4::checksum, 0);
  net::store_raw(header + ipv4::checksum,
                 net::checksum(net::sum({header, layout.transport - layout.network})));
  return net::sum_words<2>(header + ipv4::source);
}

/// `offset` is where its payload began in that of the large segment.
void fit_tcp_header(std::span<std::uint8_t> segment, net::Sum addresses, std::size_t offset,
                    bool last) {
  constexpr std::size_t sequence = 4;
  constexpr std::uint8_t fin = 0x01, push = 0x08, window_reduced = 0x80;
  net::store<std::uint32_t>(&segment[sequence],
                            net::load<std::uint32_t>(&segment[sequence]) + offset);
  if (!last) segment[tcp::flags] &= ~(fin | push);
  if (offset != 0) segment[tcp::flags] &= ~window_reduced;  // RFC 3168 section 6.1.2
  net::store<std::uint16_t>(&segment[tcp::checksum], 0);
  const net::Sum pseudo_header = addresses + net::word(protocol::tcp) + net::word(segment.size());
  net::store_raw(&segment[tcp::checksum], net::checksum(pseudo_header + net::sum(segment)));
}

/// The segment whose payload begins at `offset` in that of `large`. Null if there is no buffer.
/// DPDK's own `rte_gso` knows no IPv6, fills in no checksum, and makes chains of buffers, which
/// would all take the slow path.
rte_mbuf* cut_segment(const rte_mbuf* large, const TransportLayout& layout, std::size_t offset) {
  rte_mbuf* const segment = rte_pktmbuf_alloc(large->pool);
  if (segment == nullptr) return nullptr;
  const std::size_t room = rte_pktmbuf_tailroom(segment);
  if (room <= layout.payload) {
    rte_pktmbuf_free(segment);
    return nullptr;
  }
  const std::size_t step = std::clamp<std::size_t>(large->tso_segsz, 1, room - layout.payload);
  const std::size_t left = large->pkt_len - layout.payload - offset, size = std::min(step, left);
  segment->pkt_len = segment->data_len = layout.payload + size;
  const std::span frame(rte_pktmbuf_mtod(segment, std::uint8_t*), segment->data_len);

  std::memcpy(frame.data(), rte_pktmbuf_mtod(large, const void*), layout.payload);
  std::uint8_t* const payload = frame.data() + layout.payload;
  const void* const bytes = rte_pktmbuf_read(large, layout.payload + offset, size, payload);
  if (bytes != nullptr && bytes != payload) std::memcpy(payload, bytes, size);

  const net::Sum addresses = fit_ip_header(frame, layout, offset / step);
  fit_tcp_header(frame.subspan(layout.transport), addresses, offset, size == left);
  return segment;
}

}  // namespace

void OffloadFinisher::clear() {
  for (rte_mbuf* packet : held_) rte_pktmbuf_free(packet);
  held_.clear();
  cut_ = 0;
}

std::size_t OffloadFinisher::finish(std::span<rte_mbuf*> packets, std::size_t received) {
  const auto burst = packets.first(received);
  if (std::ranges::none_of(burst, is_large)) [[likely]] {
    std::ranges::for_each(burst, complete_checksum);
    return received;
  }
  burst_limit_ = burst_of_large_segments;
  held_.assign(burst.rbegin(), burst.rend());
  return hand_out(packets);
}

std::size_t OffloadFinisher::hand_out(std::span<rte_mbuf*> packets) {
  std::size_t count = 0;
  while (count < packets.size() && !held_.empty()) {
    if (rte_mbuf* const packet = take_next()) packets[count++] = packet;
  }
  return count;
}

rte_mbuf* OffloadFinisher::take_next() {
  rte_mbuf* const oldest = held_.back();
  const auto layout = is_large(oldest) ? transport_layout(oldest) : std::nullopt;
  // A large UDP datagram (UFO) stays whole. The slow path fragments it for the link it leaves by.
  if (!layout || !layout->tcp) {
    held_.pop_back();
    complete_checksum(oldest);
    return oldest;
  }
  rte_mbuf* const segment = cut_segment(oldest, *layout, cut_);
  if (segment == nullptr) {
    lost_.fetch_add(1, std::memory_order_relaxed);
  } else {
    cut_ += segment->pkt_len - layout->payload;
  }
  if (segment == nullptr || layout->payload + cut_ == oldest->pkt_len) {
    rte_pktmbuf_free(oldest);
    held_.pop_back();
    cut_ = 0;
  }
  return segment;
}

}  // namespace fourmap::dataplane
