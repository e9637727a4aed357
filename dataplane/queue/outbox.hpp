// Frames that wait for the end of a burst, per port and in order.
#pragma once

#include <cstring>
#include <utility>
#include <vector>

#include "dataplane/packet/tally.hpp"
#include "dataplane/queue/queue.hpp"

namespace fourmap::dataplane {

class Outbox {
 public:
  static constexpr std::size_t capacity = 128;

  Outbox(const std::vector<Queue*>& queues, Tally& tally);

  /// For a frame that is not the last that its packet becomes.
  static constexpr auto uncounted = static_cast<Outcome>(outcomes.size());

  /// An outcome is counted once the port has taken its frame, and `tx-full` if it does not.
  template <std::size_t Count>
  void add(PortId port, rte_mbuf* const* frames, const std::array<Outcome, Count>& ends) {
    Lane& lane = lanes_[port];
    if (lane.size + Count > capacity) [[unlikely]] {
      flush(lane);
    }
    const std::size_t at = std::exchange(lane.size, lane.size + Count);
    std::memcpy(static_cast<void*>(&lane.frames[at]), static_cast<const void*>(frames),
                Count * sizeof(void*));
    std::memcpy(&lane.ends[at], ends.data(), Count);
    waiting_ |= std::uint64_t{1} << port;
  }
  /// The same for those that have a bit in `which`.
  template <std::size_t Count>
  void add_some(PortId port, rte_mbuf* const* frames, const std::array<Outcome, Count>& ends,
                std::uint32_t which) {
    Lane& lane = lanes_[port];
    if (lane.size + Count > capacity) flush(lane);
    std::size_t size = lane.size;
#pragma GCC unroll 16
    for (std::size_t i = 0; i < Count; size += which >> i++ & 1) {
      lane.frames[size] = frames[i];
      lane.ends[size] = ends[i];
    }
    lane.size = size;
    waiting_ |= std::uint64_t{1} << port;
  }
  void add(PortId port, rte_mbuf* frame, Outcome outcome) { add<1>(port, &frame, {outcome}); }

  void flush();

 private:
  static_assert(max_ports <= 64);

  struct Lane {
    std::size_t size = 0;
    Queue* queue = nullptr;
    std::array<rte_mbuf*, capacity> frames;
    std::array<Outcome, capacity> ends;
  };

  void flush(Lane& lane);
  void count_sent(std::span<const Outcome> ends);

  std::uint64_t waiting_ = 0;  ///< A bit for each lane that may hold frames.
  Tally& tally_;
  std::array<Lane, max_ports> lanes_;
};

}  // namespace fourmap::dataplane
