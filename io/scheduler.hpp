// Runs long work on the event loop in short slices, the most urgent first.
//
// A job does one small step each time that it is called, of a millisecond or so. Between slices the
// loop serves its sockets and timers, so keepalives and the API never wait for a table.
#pragma once

#include <array>
#include <list>

#include "io/loop.hpp"

namespace fourmap::io {

/// A job runs only while all of a higher priority are asleep. Jobs of one priority take turns.
enum class Priority : std::uint8_t {
  revocations,        ///< Taking withdrawals out of the RPKI's updates.
  lost_authority,     ///< Judging the blocks that a revocation or an expiry concerns.
  lost_reachability,  ///< Withdrawn rules, routes and next hops, and what others are told of them.
  decisions,          ///< Judging all other blocks.
  background,         ///< Reading floods of UPDATEs, announcing, and copying to Linux and the disk.
};

class Job;

class Scheduler {
 public:
  static constexpr std::chrono::milliseconds slice{2};

  explicit Scheduler(Loop& loop) : timer_(loop) {}

  /// Back-pressure: no job runs while `may_run` refuses its priority. Call `resume` when that may
  /// have changed.
  void limit(std::function<bool(Priority)> may_run) { may_run_ = std::move(may_run); }
  void resume();
  /// Takes up to `steps` steps at once, of all but background jobs, so that their results belong to
  /// this turn of the loop. No job may call it.
  void run_now(std::size_t steps);

 private:
  friend class Job;
  using Queue = std::list<Job*>;

  /// Null if none is awake.
  [[nodiscard]] Job* next() const;
  void step(Job& job);
  void run_slice();

  std::array<Queue, std::size_t(Priority::background) + 1> awake_;
  std::function<bool(Priority)> may_run_;
  Timer timer_;
};

class Job {
 public:
  /// `step` returns true if there is more to do. It must not destroy its own job.
  Job(Scheduler& scheduler, Priority priority, std::function<bool()> step)
      : scheduler_(scheduler), priority_(priority), step_(std::move(step)) {}
  Job(const Job&) = delete;
  Job& operator=(const Job&) = delete;
  ~Job() { sleep(); }

  /// Cheap enough to call for each change.
  void wake() {
    if (!awake_) enqueue();
  }

 private:
  friend class Scheduler;

  Scheduler::Queue& queue() { return scheduler_.awake_[std::size_t(priority_)]; }
  void enqueue();
  void sleep();

  Scheduler& scheduler_;
  Priority priority_;
  std::function<bool()> step_;
  bool awake_ = false;
  Scheduler::Queue::iterator place_;
};

}  // namespace fourmap::io
