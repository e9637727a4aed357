// The leaves that a burst will need, fetched a few at a time between other work.
//
// A core waits for only about a dozen cache lines at once. Sixteen prefetches in a row would stop
// it for as long as the memory takes, and so hide nothing.
#pragma once

#include "dataplane/fast/lanes.hpp"
#include "dataplane/fast/vector_path.hpp"
#include "dataplane/table/lpm.hpp"

namespace fourmap::dataplane::FOURMAP_BUILD {

class Prefetches {
 public:
  Prefetches() {}  // NOLINT(modernize-use-equals-default): that would clear the array.
  Prefetches(const Prefetches&) = delete;

  /// The places of `slots`, which stay valid for the burst.
  const Leaf* const* add(const Leaf* first, const Words& slots) {
    point_at(first, slots, end_);
    return std::exchange(end_, end_ + lanes);
  }

  void issue_some() {
    if (next_ == end_) return;
#pragma GCC unroll 4
    for (std::size_t i = 0; i < step; ++i) {
      // Not `__builtin_prefetch`: GCC deletes a function that does nothing else.
      asm volatile("prefetcht0 %0" ::"m"(*next_[i]));
    }
    next_ += step;
  }

 private:
  static constexpr std::size_t step = (lanes + 3) / 4;

  /// A vector that holds both families takes two turns.
  alignas(64) std::array<const Leaf*, 2 * max_burst> places_;
  const Leaf** next_ = places_.data();
  const Leaf** end_ = places_.data();
};

}  // namespace fourmap::dataplane::FOURMAP_BUILD
