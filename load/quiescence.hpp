// Tells when each thread that uses the ports has been outside them, so that a port whose peer has
// gone can be closed, or its rings unmapped.
#pragma once

#include "dataplane/ports/port.hpp"

namespace fourmap::load {

class Quiescence final : public dataplane::GracePeriods {
 public:
  /// One for each core, and the last for the attendant.
  static constexpr unsigned threads = 65;

  /// Before a thread's first call to a port, and again whenever it is between two calls.
  void enter(unsigned thread) { entered_[thread] = epoch_.load(); }
  void leave(unsigned thread) { entered_[thread] = 0; }

  std::uint64_t begin() override { return ++epoch_; }
  [[nodiscard]] bool is_over(std::uint64_t grace_period) const override {
    return std::ranges::all_of(
        entered_, [=](std::uint64_t epoch) { return epoch == 0 || epoch >= grace_period; });
  }

 private:
  std::atomic<std::uint64_t> epoch_ = 1;
  std::array<std::atomic<std::uint64_t>, threads> entered_{};
};

}  // namespace fourmap::load
