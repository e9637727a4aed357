// Packets and bytes for each remote mapping prefix, as one worker has counted them.
#pragma once

#include "dataplane/api/traffic.hpp"
#include "dataplane/packet/tally.hpp"

namespace fourmap::dataplane {

/// A mapping prefix keeps its number for as long as the daemon runs. 0 is for all past the limit.
using MeterId = std::uint16_t;
inline constexpr std::size_t max_meters = 16384;

/// Those of exceptions follow. A packet is counted once, and the sums are made when they are read.
constexpr MeterId meter_id(ExceptionMeter exception) { return max_meters + exception - 1; }

struct Meters {
  void add(MeterId id, Towards towards, std::size_t bytes) {
    by_id[id].packets[std::size_t(towards)] += 1;
    by_id[id].bytes[std::size_t(towards)] += bytes;
  }

  std::array<BasicTraffic<SharedCount>, max_meters + max_exception_meters> by_id;
};

}  // namespace fourmap::dataplane
