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

  /// Only while no frame waits. A port with a null queue, or past the end, takes nothing.
  void set_queues(std::span<Queue* const> queues);

  /// For a frame that is not the last that its packet becomes.
  static constexpr auto uncounted = static_cast<Outcome>(outcomes.size());

  /// An outcome is counted once the port has taken its frame, and `tx-full` if it does not.
  template <std::size_t Count>
  void add(PortId port, rte_mbuf* const* frames, const std::array<Outcome, Count>& ends) {
    add_some(port, ends, Count, [&](rte_mbuf** to) {
      std::memcpy(static_cast<void*>(to), static_cast<const void*>(frames), Count * sizeof(void*));
    });
  }
  /// The same for only `count` frames, which `write` puts in place. It has room for `Room`.
  template <std::size_t Room>
  void add_some(PortId port, const std::array<Outcome, Room>& ends, std::size_t count, auto write) {
    Lane& lane = lanes_[port];
    if (lane.size + Room > capacity) [[unlikely]] {
      flush(lane);
    }
    const std::size_t at = std::exchange(lane.size, lane.size + count);
    write(&lane.frames[at]);
    std::memcpy(&lane.ends[at], ends.data(), Room);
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
