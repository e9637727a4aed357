// Frames that wait for the end of a burst, per port and in order.
#pragma once

#include <vector>

#include "dataplane/queue.hpp"
#include "dataplane/tally.hpp"

namespace fourmap::dataplane {

class Outbox {
 public:
  Outbox(const std::vector<Queue*>& queues, Tally& tally);

  /// The outcome is counted once the port has taken the frame, and `tx-full` if it does not.
  void add(PortId port, rte_mbuf* frame, std::optional<Outcome> outcome) {
    Lane& lane = lanes_[port];
    const std::size_t at = lane.size++;
    lane.frames[at] = frame;
    lane.outcomes[at] = outcome ? std::uint64_t{1} << (8 * unsigned(*outcome)) : 0;
    waiting_ |= std::uint64_t{1} << port;
    if (at + 1 == capacity) [[unlikely]] {
      flush(lane);
    }
  }

  void flush();

 private:
  static constexpr std::size_t capacity = 64;
  static_assert(outcomes.size() <= 8 && capacity <= 0xff && max_ports <= 64);

  struct Lane {
    std::size_t size = 0;
    Queue* queue = nullptr;
    std::array<rte_mbuf*, capacity> frames;
    /// A byte for each outcome, so that one sum counts them all.
    std::array<std::uint64_t, capacity> outcomes;
  };

  void flush(Lane& lane);

  std::uint64_t waiting_ = 0;  ///< A bit for each lane that may hold frames.
  Tally& tally_;
  std::array<Lane, max_ports> lanes_;
};

}  // namespace fourmap::dataplane
