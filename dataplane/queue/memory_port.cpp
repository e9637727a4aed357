#include "dataplane/queue/memory_port.hpp"

#include <rte_mbuf.h>

#include "dataplane/dpdk/mbuf.hpp"

namespace fourmap::dataplane {

MemoryPort::MemoryPort(rte_mempool* pool, Receiver receiver)
    : pool_(pool), receiver_(std::move(receiver)), linear_(max_frame_size) {}

MemoryPort::~MemoryPort() {
  for (rte_mbuf* packet : waiting_) rte_pktmbuf_free(packet);
}

bool MemoryPort::inject(net::ByteView frame) {
  // What lies beyond the largest IP packet can only be padding.
  rte_mbuf* const packet =
      make_packet(pool_, {frame.first(std::min(frame.size(), max_frame_size))});
  if (packet != nullptr) waiting_.push_back(packet);
  return packet != nullptr;
}

std::size_t MemoryPort::receive(std::span<rte_mbuf*> packets) {
  const std::size_t count = std::min(packets.size(), waiting_.size());
  for (rte_mbuf*& packet : packets.first(count)) {
    packet = waiting_.front();
    waiting_.pop_front();
  }
  return count;
}

std::size_t MemoryPort::transmit(std::span<rte_mbuf*> packets) {
  for (rte_mbuf* packet : packets) {
    receiver_(bytes_of(packet, linear_));
    rte_pktmbuf_free(packet);
  }
  return packets.size();
}

void route_everything_to_first_port(Batch& batch) {
  constexpr NextHopId only = 1;
  batch.set_next_hop(
      only, {{.source = {{2, 0, 0, 0, 0, 1}}, .destination = net::MacAddress{{2, 0, 0, 0, 0, 2}}}});
  batch.set_route(net::Ipv4Prefix{}, only);
  batch.set_route(net::Ipv6Prefix{}, only);
}

}  // namespace fourmap::dataplane
