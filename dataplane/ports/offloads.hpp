// Finishes what the far end of a virtio link has left to "the hardware": checksums of TCP and UDP,
// and the cutting of a large TCP segment. Workers then see the packets that a wire would carry.
//
// Refusing these offloads would not do. Open vSwitch 3.1 with `userspace-tso-enable` uses them
// whatever was negotiated, and a running guest cannot reconnect to a back end that offers less than
// the one before.
#pragma once

#include <atomic>
#include <cstdint>
#include <span>
#include <vector>

struct rte_mbuf;

namespace fourmap::dataplane {

/// For one receive queue, and so for one thread at a time.
class OffloadFinisher {
 public:
  OffloadFinisher() = default;
  OffloadFinisher(const OffloadFinisher&) = delete;
  OffloadFinisher& operator=(const OffloadFinisher&) = delete;
  ~OffloadFinisher() { clear(); }

  /// Fills `packets` in the order of arrival. What does not fit is held for the next call, and
  /// `burst`, which polls the queue, is called only when nothing is held.
  std::size_t receive(std::span<rte_mbuf*> packets, auto burst) {
    if (!held_.empty()) return hand_out(packets);
    return finish(packets, burst(packets.first(std::min(packets.size(), burst_limit_))));
  }

  /// Frees what is held.
  void clear();
  /// Large segments whose rest was dropped for lack of buffers. For any thread.
  [[nodiscard]] std::uint64_t lost() const { return lost_.load(std::memory_order_relaxed); }

 private:
  std::size_t finish(std::span<rte_mbuf*> packets, std::size_t received);
  std::size_t hand_out(std::span<rte_mbuf*> packets);
  /// The next packet of the oldest that is held, or null if there is no buffer for it.
  rte_mbuf* take_next();

  std::vector<rte_mbuf*> held_;  ///< The oldest is last.
  std::size_t cut_ = 0;          ///< Bytes of the oldest one's payload that have been handed out.
  std::size_t burst_limit_ = SIZE_MAX;
  std::atomic<std::uint64_t> lost_ = 0;
};

}  // namespace fourmap::dataplane
