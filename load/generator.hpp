// Runs trials: the threads that send and receive.
#pragma once

#include "dataplane/dpdk/unmap_guard.hpp"
#include "load/frames.hpp"
#include "load/links.hpp"
#include "load/trial.hpp"

namespace fourmap::load {

/// The way of one direction's frames.
struct Course {
  const Link& to_pe;
  const Link& from_pe;
  Frames sent;
  Frames returned;
};

class Generator {
 public:
  /// With no core or one, one thread does all. Of more, the first half send and the rest receive,
  /// as far as the ports have queues for them.
  explicit Generator(std::vector<unsigned> cores);

  /// The last frames have `wait_seconds` to return.
  Trial run(const Course& course, const TrialPlan& plan, double wait_seconds);

 private:
  std::vector<unsigned> cores_;
  std::uint16_t trial_;
  std::mutex running_;
  /// A memif peer that leaves in a trial has its rings unmapped after it.
  dataplane::UnmapGuard guard_{[this] { const std::scoped_lock wait(running_); }};
};

}  // namespace fourmap::load
