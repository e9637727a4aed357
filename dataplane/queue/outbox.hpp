// Frames that wait for the end of a burst, per port and in order.
//
// An outcome is counted once the port has taken its frame, and `tx-full` if it does not. Ports
// nearly always take all, so outcomes are added up beforehand. Each buffer also carries its own, in
// the field that DPDK leaves to applications, for the frames that are refused.
#pragma once

#include <utility>
#include <vector>

#include "dataplane/packet/tally.hpp"
#include "dataplane/queue/queue.hpp"

namespace fourmap::dataplane {

class Outbox {
 public:
  /// Of each port: a burst, beside what the slow path has made of a part of it.
  static constexpr std::size_t capacity = 160;

  Outbox(const std::vector<Queue*>& queues, Tally& tally);

  /// Only while no frame waits. A port with a null queue, or past the end, takes nothing.
  void set_queues(std::span<Queue* const> queues);

  /// For a frame that is not the last that its packet becomes.
  static constexpr auto uncounted = static_cast<Outcome>(outcomes.size());

  void add(PortId port, rte_mbuf* frame, Outcome outcome);

  /// Announces frames that `add_some` will get before the next `flush`.
  void expect(Outcome outcome, std::size_t count) { expected_[std::size_t(outcome)] += count; }
  /// For frames with their outcomes in `hash.usr`. `write` puts them in a place with `room` for so
  /// many, and returns their end.
  void add_some(PortId port, std::size_t room, auto write) {
    Lane& lane = lanes_[port];
    if (lane.size + room > capacity) [[unlikely]] {
      flush(lane);
    }
    lane.size = write(&lane.frames[lane.size]) - lane.frames.data();
    waiting_ |= std::uint64_t{1} << port;
  }

  void flush();

 private:
  static_assert(max_ports <= 64);

  struct Lane {
    std::size_t size = 0;
    Queue* queue = nullptr;
    std::array<rte_mbuf*, capacity> frames;
  };

  void flush(Lane& lane);

  std::uint64_t waiting_ = 0;  ///< A bit for each lane that may hold frames.
  std::array<std::size_t, outcomes.size() + 1> expected_{};
  Tally& tally_;
  std::array<Lane, max_ports> lanes_;
};

}  // namespace fourmap::dataplane
