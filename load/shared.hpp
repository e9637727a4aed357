// What the senders and receivers of one direction of a trial have in common.
#pragma once

#include <rte_cycles.h>
#include <rte_mbuf.h>

#include "load/generator.hpp"

namespace fourmap::load {

/// Buffers are asked for this many frames before their turn.
inline constexpr unsigned lookahead = 8;

inline std::uint64_t ticks(double seconds) {
  return static_cast<std::uint64_t>(seconds * static_cast<double>(rte_get_tsc_hz()));
}

void prefetch(const rte_mbuf* packet, unsigned size, auto fetch) {
  const char* const frame = rte_pktmbuf_mtod(packet, const char*);
  fetch(frame);
  fetch(frame + size - 1);
}

/// In ticks. A signal may bring the last two forward.
struct Schedule {
  std::uint64_t start = 0;
  std::atomic<std::uint64_t> stop;  ///< Of sending.
  std::atomic<std::uint64_t> end;   ///< Of waiting.
};

struct Shared {
  const Course& course;
  const TrialPlan& plan;  ///< With this direction's rate.
  const Schedule& schedule;
  std::uint16_t trial;
  unsigned senders;
  bool both_ways;  ///< Another direction receives on our sending port, and sends on the other.
  std::optional<ArrivalMap> arrived;
  alignas(64) std::atomic<std::int64_t> under_way;
  std::atomic<unsigned> senders_done;
};

}  // namespace fourmap::load
