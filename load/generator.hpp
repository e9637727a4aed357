// Runs trials: deals out the cores, starts the threads that send and receive, and sums up.
#pragma once

#include <variant>

#include "dataplane/dpdk/unmap_guard.hpp"
#include "load/attendant.hpp"
#include "load/mixed_frames.hpp"
#include "load/trial.hpp"

namespace fourmap::load {

using AnyFrames = std::variant<Frames, MixedFrames>;

/// The way of one direction's frames.
struct Course {
  const Link& to_pe;
  const Link& from_pe;
  AnyFrames sent;
  AnyFrames returned;
};

class Generator {
 public:
  /// With no core or one, one thread does all. Two directions get half of the cores each. Of a
  /// direction's cores, the first half send and the rest receive, as far as the ports have queues.
  Generator(Links& links, std::vector<unsigned> cores);

  /// Takes one course, or two that are opposite and share the plan's rate. The last frames have
  /// `wait_seconds` to return. SIGINT or SIGTERM ends the sending of an outage trial.
  Trial run(std::span<const Course> courses, const TrialPlan& plan, double wait_seconds);

 private:
  Links& links_;
  std::vector<unsigned> cores_;
  std::uint16_t trial_;
  std::mutex running_;
  /// Keeps the rings of a memif peer that leaves, until no thread reads them.
  dataplane::UnmapGuard guard_;
  std::optional<Attendant> attendant_;
};

}  // namespace fourmap::load
