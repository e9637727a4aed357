// Frames that wait for the end of a burst, per port and in order.
#pragma once

#include <vector>

#include "dataplane/queue.hpp"
#include "dataplane/tally.hpp"

namespace fourmap::dataplane {

class Outbox {
 public:
  Outbox(const std::vector<Queue*>& queues, Tally& tally);

  /// An outcome is counted once the port has taken its frame, and `tx-full` if it does not.
  void add(PortId port, rte_mbuf* frame, std::optional<Outcome> outcome);
  /// Up to `capacity` frames, with the number of the `Outcome` of each.
  void add(PortId port, std::span<rte_mbuf* const> frames, std::span<const std::uint32_t> ends);

  void flush();

 private:
  static constexpr std::size_t capacity = 64;
  static constexpr std::uint32_t no_outcome = outcomes.size();
  static_assert(max_ports <= 64);

  struct Lane {
    std::size_t size = 0;
    Queue* queue = nullptr;
    std::array<rte_mbuf*, capacity> frames;
    std::array<std::uint32_t, capacity> outcomes;
  };

  void flush(Lane& lane);

  std::uint64_t waiting_ = 0;  ///< A bit for each lane that may hold frames.
  Tally& tally_;
  std::array<Lane, max_ports> lanes_;
};

}  // namespace fourmap::dataplane
