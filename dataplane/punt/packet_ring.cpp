#include "dataplane/punt/packet_ring.hpp"

#include <rte_mbuf.h>
#include <rte_ring.h>
#include <sys/eventfd.h>

namespace fourmap::dataplane {

PacketRing::PacketRing(unsigned capacity) : ring_(nullptr, std::free) {
  const unsigned size = std::bit_ceil(capacity);
  ring_.reset(
      static_cast<rte_ring*>(std::aligned_alloc(RTE_CACHE_LINE_SIZE, rte_ring_get_memsize(size))));
  if (!ring_) throw std::bad_alloc();
  // In relaxed tail sync mode, no producer spins on another that the scheduler has put aside.
  rte_ring_init(ring_.get(), "handover", size, RING_F_MP_RTS_ENQ | RING_F_SC_DEQ);
}

PacketRing::~PacketRing() {
  for (rte_mbuf* packet = nullptr; pop({&packet, 1}) != 0;) rte_pktmbuf_free(packet);
}

std::size_t PacketRing::push(Packets packets) {
  return rte_ring_enqueue_burst(ring_.get(), reinterpret_cast<void**>(packets.data()),
                                packets.size(), nullptr);
}

std::size_t PacketRing::pop(Packets packets) {
  return rte_ring_sc_dequeue_burst(ring_.get(), reinterpret_cast<void**>(packets.data()),
                                   packets.size(), nullptr);
}

std::size_t PacketRing::room() const { return rte_ring_free_count(ring_.get()); }

WakeupFd::WakeupFd() : fd_(eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC)) {
  if (!fd_) throw std::system_error(errno, std::generic_category(), "eventfd");
}

void WakeupFd::signal() const { eventfd_write(fd_.get(), 1); }

void WakeupFd::clear() const {
  eventfd_t rings = 0;
  eventfd_read(fd_.get(), &rings);
}

}  // namespace fourmap::dataplane
