#include "dataplane/memif/ring.hpp"

#include <rte_mbuf.h>
#include <sys/eventfd.h>

#include "dataplane/dpdk/mbuf.hpp"

namespace fourmap::dataplane {
namespace {

using memif::Descriptor;

/// The peer's core has just written or read the frames, so each cache line takes as long to come
/// over as several frames take to copy. They are asked for so many frames ahead. A longer
/// reach gains nothing, and nor does reading the peer's index less often.
constexpr unsigned frames_ahead = 16;
constexpr std::size_t line_size = 64;

/// The first two cache lines of a frame. For more, the CPU's own prefetcher takes over.
template <bool Writing>
void prefetch_frame(std::uintptr_t address, std::size_t size) {
  for (const std::uintptr_t each : {address, address + std::min(size - 1, line_size)}) {
    // The compiler would use `prefetchw` only in a build for newer CPUs. Older ones ignore it.
    if constexpr (Writing) asm volatile("prefetchw (%0)" ::"r"(each));
    if constexpr (!Writing) asm volatile("prefetcht0 (%0)" ::"r"(each));
  }
}

/// For the smallest frames, a call of `memcpy` would take longer than the copy.
[[gnu::always_inline]] inline void copy_frame(std::uint8_t* to, const std::uint8_t* from,
                                              std::size_t size) {
  const auto both_ends = [=]<std::size_t Half> {
    std::memcpy(to, from, Half);
    std::memcpy(to + size - Half, from + size - Half, Half);
  };
  if (size < line_size / 2 || size > 2 * line_size) {
    std::memcpy(to, from, size);
  } else if (size <= line_size) {
    both_ends.operator()<line_size / 2>();
  } else {
    both_ends.operator()<line_size>();
  }
}

}  // namespace

MemifRing::MemifRing(const MemifMemory& memory, memif::RingHeader& header, unsigned bits,
                     io::Fd wakeup, std::uint32_t buffer_size)
    : memory_(memory),
      header_(header),
      slots_(reinterpret_cast<Descriptor*>(&header + 1)),
      mask_((1U << bits) - 1),
      buffer_size_(buffer_size),
      wakeup_(std::move(wakeup)) {}

void MemifRing::start_receiving() {
  header_.flags = memif::RingHeader::polled;
  if (is_client()) header_.head = mask_ + 1;
}

[[gnu::always_inline]] inline Descriptor MemifRing::read_slot(std::uint16_t position) const {
  const Descriptor copy = slot(position);
  asm volatile("" ::: "memory");  // Or the compiler could read the ring again.
  return copy;
}

unsigned MemifRing::usable_slots(bool receiving) const {
  const std::uint16_t theirs =
      (is_client() ? header_.tail : header_.head).load(std::memory_order_acquire);
  // A client may send into all slots but those that the server has yet to give back.
  const std::uint16_t count = theirs - position_ + (is_client() && !receiving ? mask_ + 1 : 0);
  return count <= mask_ + 1 ? count : 0;
}

void MemifRing::publish(unsigned used, bool receiving) {
  const bool offers_again = is_client() && receiving;
  for (unsigned i = 0; offers_again && i < used; ++i) slot(position_ + i).length = buffer_size_;
  position_ += used;
  (is_client() ? header_.head : header_.tail)
      .store(position_ + (offers_again ? mask_ + 1 : 0), std::memory_order_release);
}

[[gnu::flatten]] std::size_t MemifRing::receive(Packets packets, rte_mempool* pool,
                                                MemifCounts& counts) {
  const unsigned slots = usable_slots(true);
  const unsigned wanted = std::min<std::size_t>(slots, packets.size());
  if (wanted == 0) return 0;
  const auto prefetch = [&](unsigned index) {
    const Descriptor ahead = read_slot(position_ + index);
    prefetch_frame<false>(memory_.address_of(ahead), ahead.length);
  };
  for (unsigned i = 0; i < wanted; i += line_size / sizeof(Descriptor))
    __builtin_prefetch(&slot(position_ + i));
  for (unsigned i = 0; i < std::min(wanted, frames_ahead); ++i) prefetch(i);
  // Not `rte_pktmbuf_alloc_bulk`, which would also write the second cache line of each header.
  if (rte_mempool_get_bulk(pool, reinterpret_cast<void**>(packets.data()), wanted) != 0) return 0;

  const std::uint32_t room = rte_pktmbuf_data_room_size(pool) - RTE_PKTMBUF_HEADROOM;
  unsigned used = 0, count = 0;
  std::size_t bytes = 0;
  while (used < wanted) {
    if (used + frames_ahead < slots) prefetch(used + frames_ahead);
    const Descriptor descriptor = read_slot(position_ + used);
    const std::uint8_t* const frame =
        memory_.find(descriptor.region, descriptor.offset, descriptor.length);
    if (frame != nullptr && descriptor.length <= room &&
        (descriptor.flags & Descriptor::continued) == 0) [[likely]] {
      rte_mbuf* const packet = packets[count++];
      packet->data_off = RTE_PKTMBUF_HEADROOM;
      packet->ol_flags = 0;
      packet->pkt_len = descriptor.length;
      packet->data_len = descriptor.length;
      copy_frame(rte_pktmbuf_mtod(packet, std::uint8_t*), frame, descriptor.length);
      bytes += descriptor.length;
      ++used;
      continue;
    }
    rte_mbuf* whole = nullptr;
    used += receive_pieces(position_ + used, slots - used, whole, pool);
    if (whole == nullptr) {
      counts.errors += 1;
      continue;
    }
    bytes += whole->pkt_len;
    rte_mbuf_raw_free(std::exchange(packets[count++], whole));
  }
  publish(used, true);
  for (rte_mbuf* unused : packets.subspan(count, wanted - count)) rte_mbuf_raw_free(unused);
  counts.packets += count;
  counts.bytes += bytes;
  return count;
}

/// For a frame in several buffers, of the ring or of ours. Returns the slots that it has taken.
unsigned MemifRing::receive_pieces(std::uint16_t first, unsigned slots, rte_mbuf*& packet,
                                   rte_mempool* pool) {
  thread_local net::Bytes joined;
  joined.clear();
  bool sound = true, more = true;
  unsigned used = 0;
  for (; more && used < slots; ++used) {
    const Descriptor descriptor = read_slot(first + used);
    // DPDK never clears this flag when it sends, so its later frames would run together.
    slot(first + used).flags = 0;
    more = (descriptor.flags & Descriptor::continued) != 0;
    const std::uint8_t* const piece =
        memory_.find(descriptor.region, descriptor.offset, descriptor.length);
    sound = sound && piece != nullptr && joined.size() + descriptor.length <= max_frame_size;
    if (sound) joined.insert(joined.end(), piece, piece + descriptor.length);
  }
  if (sound && !more) packet = make_packet(pool, {joined});
  return used;
}

std::size_t MemifRing::transmit(Packets packets, MemifCounts& counts) {
  const unsigned slots = usable_slots(false);
  const unsigned wanted = std::min<std::size_t>(slots, packets.size());
  if (wanted == 0) return 0;
  const auto prefetch = [&](unsigned index) {
    prefetch_frame<true>(memory_.address_of(read_slot(position_ + index)),
                         packets[index]->data_len);
  };
  for (unsigned i = 0; i < wanted; i += line_size / sizeof(Descriptor)) {
    prefetch_frame<true>(reinterpret_cast<std::uintptr_t>(&slot(position_ + i)), 1);
  }
  for (unsigned i = 0; i < std::min(wanted, frames_ahead); ++i) prefetch(i);

  unsigned used = 0, count = 0;
  std::size_t bytes = 0;
  rte_mempool* const pool = packets[0]->pool;
  bool are_plain = true;  // So that they can go back to that pool as they are.
  for (; count < wanted && used < slots; ++count) {
    if (count + frames_ahead < wanted) prefetch(count + frames_ahead);
    const net::ByteView frame(rte_pktmbuf_mtod(packets[count], const std::uint8_t*),
                              packets[count]->data_len);
    const unsigned taken = transmit_pieces(position_ + used, slots - used, frame);
    if (taken == 0) break;
    used += taken;
    are_plain &= packets[count]->pool == pool && RTE_MBUF_DIRECT(packets[count]) &&
                 rte_mbuf_refcnt_read(packets[count]) == 1;
    bytes += frame.size();
  }
  publish(used, false);
  if ((header_.flags.load(std::memory_order_relaxed) & memif::RingHeader::polled) == 0) {
    eventfd_write(wakeup_.get(), 1);
  }
  if (are_plain) {
    rte_mempool_put_bulk(pool, reinterpret_cast<void**>(packets.data()), count);
  } else {
    rte_pktmbuf_free_bulk(packets.data(), count);
  }
  counts.packets += count;
  counts.bytes += bytes;
  return count;
}

/// Returns the slots that the frame has taken, or 0 if they do not hold it.
[[gnu::always_inline]] inline unsigned MemifRing::transmit_pieces(std::uint16_t first,
                                                                  unsigned slots,
                                                                  net::ByteView frame) {
  for (unsigned used = 0; used < slots;) {
    const Descriptor offered = read_slot(first + used);
    const std::size_t size =
        std::min<std::size_t>(frame.size(), is_client() ? buffer_size_ : offered.length);
    std::uint8_t* const buffer = memory_.find(offered.region, offered.offset, size);
    if (buffer == nullptr) break;
    copy_frame(buffer, frame.data(), size);
    frame = frame.subspan(size);
    // A buffer that is full keeps its length, so a frame that finds no room changes no offer.
    Descriptor& shared = slot(first + used++);
    shared.length = size;
    shared.flags = frame.empty() ? 0 : Descriptor::continued;
    if (frame.empty()) return used;
  }
  return 0;
}

}  // namespace fourmap::dataplane
