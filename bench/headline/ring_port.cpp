#include "bench/headline/ring_port.hpp"

#include <rte_mbuf.h>

#include "bench/scene/harness.hpp"

namespace fourmap::bench {
namespace {

void take_buffers(rte_mempool* pool, rte_mbuf** buffers, std::size_t count) {
  if (rte_mempool_get_bulk(pool, reinterpret_cast<void**>(buffers), count) != 0) {
    require(false, "the pool is empty");
  }
}

void give_buffers(rte_mempool* pool, std::span<rte_mbuf*> buffers) {
  rte_mempool_put_bulk(pool, reinterpret_cast<void**>(buffers.data()), buffers.size());
}

}  // namespace

RingPort::RingPort(rte_mempool* pool, FrameSource source)
    : pool_(pool), source_(std::move(source)) {
  take_buffers(pool_, buffers_.data(), descriptors);
}

RingPort::~RingPort() { give_buffers(pool_, buffers_); }

void RingPort::let_frames_arrive() {
  require(next_ == descriptors, "frames were left in the ring");
  next_ = 0;
  for (std::size_t i = 0; i < descriptors; ++i) {
    // A NIC knows where the bytes go, and does not bring the buffer's header into the cache.
    auto* const frame = reinterpret_cast<std::uint8_t*>(buffers_[i] + 1) + RTE_PKTMBUF_HEADROOM;
    lengths_[i] = source_.write_next(frame, recording_ != nullptr);
    if (recording_ != nullptr) recording_->received.emplace_back(frame, frame + lengths_[i]);
  }
}

std::size_t RingPort::receive(std::span<rte_mbuf*> packets) {
  const std::size_t count = std::min({packets.size(), most_in_a_call, descriptors - next_});
  if (count == 0) return 0;
  for (std::size_t i = 0; i < count; ++i) {
    rte_mbuf* const packet = packets[i] = buffers_[next_ + i];
    const std::uint16_t length = lengths_[next_ + i];
    packet->data_off = RTE_PKTMBUF_HEADROOM;
    packet->pkt_len = length;
    packet->data_len = length;
  }
  take_buffers(pool_, &buffers_[next_], count);
  next_ += count;
  return count;
}

std::size_t RingPort::transmit(std::span<rte_mbuf*> packets) {
  for (const rte_mbuf* packet : recording_ != nullptr ? packets : packets.first(0)) {
    const auto* const frame = rte_pktmbuf_mtod(packet, const std::uint8_t*);
    recording_->sent.emplace_back(frame, frame + packet->data_len);
  }
  give_buffers(pool_, packets);  // As a driver does with RTE_ETH_TX_OFFLOAD_MBUF_FAST_FREE.
  sent_ += packets.size();
  return packets.size();
}

}  // namespace fourmap::bench
