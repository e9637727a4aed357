// Frames that wait for the end of a burst, per port and in order.
#pragma once

#include <vector>

#include "dataplane/queue.hpp"
#include "dataplane/tally.hpp"

namespace fourmap::dataplane {

class Outbox {
 public:
  static constexpr std::size_t capacity = 128;

  Outbox(const std::vector<Queue*>& queues, Tally& tally);

  /// An outcome is counted once the port has taken its frame, and `tx-full` if it does not.
  /// There may be up to `capacity` frames.
  void add(PortId port, std::span<rte_mbuf* const> frames, std::optional<Outcome> outcome);

  void flush();

 private:
  static_assert(max_ports <= 64);

  /// Frames that came together, with one outcome.
  struct Run {
    std::uint8_t size;
    std::optional<Outcome> outcome;
  };

  struct Lane {
    std::size_t size = 0;
    std::size_t run_count = 0;
    Queue* queue = nullptr;
    std::array<rte_mbuf*, capacity> frames;
    std::array<Run, capacity> runs;
  };

  void flush(Lane& lane);

  std::uint64_t waiting_ = 0;  ///< A bit for each lane that may hold frames.
  Tally& tally_;
  std::array<Lane, max_ports> lanes_;
};

}  // namespace fourmap::dataplane
