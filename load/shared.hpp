// What the senders and receivers of a trial have in common.
#pragma once

#include <rte_cycles.h>
#include <rte_mbuf.h>

#include "load/generator.hpp"

namespace fourmap::load {

inline constexpr unsigned burst_size = 64;
using Burst = std::array<rte_mbuf*, burst_size>;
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

struct Shared {
  const Course& course;
  const TrialPlan& plan;
  std::uint16_t trial;
  unsigned senders;
  std::uint64_t start = 0, stop = 0, end = 0;  ///< In ticks: of sending, and of waiting.
  alignas(64) std::atomic<std::int64_t> under_way;
  std::atomic<unsigned> senders_done;
};

}  // namespace fourmap::load
