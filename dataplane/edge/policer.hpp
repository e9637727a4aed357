// A token bucket that all workers share, without a lock.
//
// Each worker draws tokens in chunks and spends them alone, so most packets touch no shared memory.
// A worker that stalls holds up no other, and keeps one chunk at most.
#pragma once

#include <rte_meter.h>

#include "dataplane/api/edge.hpp"
#include "dataplane/edge/burst_clock.hpp"

namespace fourmap::dataplane {

class Policer {
 public:
  Policer(const Rate& rate, unsigned workers);

  bool admit(unsigned worker, std::uint32_t bytes, BurstClock& clock) {
    Credit& credit = credits_[worker];
    if (credit.bytes < bytes && !draw(credit, bytes, clock.now())) return false;
    credit.bytes -= bytes;
    return true;
  }

 private:
  struct alignas(64) Credit {
    std::uint64_t bytes = 0;
    /// When the bucket last had too little, and how much was wanted of it then.
    std::uint64_t refused_at = 0;
    std::uint64_t refused_bytes = ~std::uint64_t{0};
  };

  bool draw(Credit& credit, std::uint32_t bytes, std::uint64_t now);

  std::vector<Credit> credits_;
  rte_meter_srtcm_profile profile_;
  std::uint64_t chunk_;
  /// The time and the tokens of an `rte_meter_srtcm`, which change together.
  alignas(64) std::array<std::uint64_t, 2> bucket_;
};

}  // namespace fourmap::dataplane
