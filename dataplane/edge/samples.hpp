// The samples of one worker, on their way to one reader. Neither ever waits for the other.
#pragma once

#include "dataplane/api/edge.hpp"
#include "dataplane/packet/tally.hpp"

namespace fourmap::dataplane {

class SampleRing {
 public:
  void push(const Sample& sample) {
    const std::uint64_t end = end_.load(std::memory_order_relaxed);
    if (end - first_.load(std::memory_order_acquire) == slots_.size()) return missed_ += 1;
    slots_[end % slots_.size()] = sample;
    end_.store(end + 1, std::memory_order_release);
  }

  void take(std::vector<Sample>& into) {
    const std::uint64_t end = end_.load(std::memory_order_acquire);
    for (std::uint64_t at = first_.load(std::memory_order_relaxed); at != end; ++at) {
      into.push_back(slots_[at % slots_.size()]);
    }
    first_.store(end, std::memory_order_release);
  }

  [[nodiscard]] std::uint64_t missed() const { return missed_; }

 private:
  std::atomic<std::uint64_t> first_, end_;
  SharedCount missed_;
  std::array<Sample, Edge::waiting_samples> slots_;
};

}  // namespace fourmap::dataplane
