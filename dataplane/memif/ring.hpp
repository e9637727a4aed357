// Copies frames between packet buffers and one ring of a memif connection.
#pragma once

#include <deque>

#include "dataplane/memif/memory.hpp"
#include "dataplane/ports/port.hpp"

namespace fourmap::dataplane {

/// Of one queue in one direction. They outlast connections.
struct alignas(64) MemifCounts {
  SharedCount packets, bytes;
  SharedCount errors;  ///< Frames whose descriptors made no sense.
};

/// One thread at a time uses a ring.
class alignas(64) MemifRing {
 public:
  /// `buffer_size` is that of a client's own buffers, and 0 for a server.
  MemifRing(const MemifMemory& memory, memif::RingHeader& header, unsigned bits, io::Fd wakeup,
            std::uint32_t buffer_size);

  /// For a ring that we receive from, once both ends are connected.
  void start_receiving();
  std::size_t receive(Packets packets, rte_mempool* pool, MemifCounts& counts);
  /// Each packet is in one buffer.
  std::size_t transmit(Packets packets, MemifCounts& counts);

  [[nodiscard]] bool has_cookie() const { return header_.cookie == memif::cookie; }

 private:
  [[nodiscard]] bool is_client() const { return buffer_size_ != 0; }
  [[nodiscard]] memif::Descriptor& slot(std::uint16_t position) const {
    return slots_[position & mask_];
  }
  /// A copy, which the peer cannot change between its check and its use.
  [[nodiscard]] memif::Descriptor read_slot(std::uint16_t position) const;
  /// The slots from `position_` on that we may use.
  [[nodiscard]] unsigned usable_slots(bool receiving) const;
  void publish(unsigned used, bool receiving);
  unsigned receive_pieces(std::uint16_t first, unsigned slots, rte_mbuf*& packet,
                          rte_mempool* pool);
  unsigned transmit_pieces(std::uint16_t first, unsigned slots, net::ByteView frame);

  const MemifMemory& memory_;
  memif::RingHeader& header_;
  memif::Descriptor* slots_;
  std::uint16_t mask_;
  /// Of the next frame. It wraps at 65,536, as the ring's indices do.
  std::uint16_t position_ = 0;
  std::uint32_t buffer_size_;
  io::Fd wakeup_;
};

/// All that workers need of a connection.
struct MemifRings {
  MemifMemory memory;
  std::deque<MemifRing> rx, tx;
};

}  // namespace fourmap::dataplane
