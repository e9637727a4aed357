#include "dataplane/dpdk/mbuf.hpp"

#include <rte_mbuf.h>

#include <algorithm>

namespace fourmap::dataplane {

rte_mbuf* make_packet(rte_mempool* pool, std::initializer_list<net::ByteView> parts) {
  rte_mbuf* const head = rte_pktmbuf_alloc(pool);
  if (head == nullptr) return nullptr;
  rte_mbuf* tail = head;
  for (net::ByteView part : parts) {
    while (!part.empty()) {
      if (rte_pktmbuf_tailroom(tail) == 0) {
        tail->next = rte_pktmbuf_alloc(pool);
        if (tail->next == nullptr) {
          rte_pktmbuf_free(head);
          return nullptr;
        }
        tail = tail->next;
        ++head->nb_segs;
      }
      const std::size_t size = std::min<std::size_t>(part.size(), rte_pktmbuf_tailroom(tail));
      std::memcpy(rte_pktmbuf_mtod_offset(tail, void*, tail->data_len), part.data(), size);
      tail->data_len += size;
      head->pkt_len += size;
      part = part.subspan(size);
    }
  }
  return head;
}

net::ByteView bytes_of(const rte_mbuf* packet, std::span<std::uint8_t> spare) {
  const std::size_t size = std::min<std::size_t>(packet->pkt_len, spare.size());
  const void* const bytes = rte_pktmbuf_read(packet, 0, size, spare.data());
  return {static_cast<const std::uint8_t*>(bytes), bytes == nullptr ? 0 : size};
}

}  // namespace fourmap::dataplane
