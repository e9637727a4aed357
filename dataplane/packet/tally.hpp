// A worker's counters: it alone writes them, and any thread may read them.
#pragma once

#include <atomic>

#include "dataplane/api/counters.hpp"

namespace fourmap::dataplane {

class SharedCount {
 public:
  /// With one writer this needs no locked instruction.
  void operator+=(std::uint64_t more) { value_.store(*this + more, std::memory_order_relaxed); }
  operator std::uint64_t() const { return value_.load(std::memory_order_relaxed); }

 private:
  std::atomic<std::uint64_t> value_{0};
};

using Tally = BasicCounters<SharedCount>;

}  // namespace fourmap::dataplane
