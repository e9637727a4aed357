// The workers' threads: how many run and on which cores, their assignment, and their grace periods.
#pragma once

#include "dataplane/api/machine.hpp"
#include "dataplane/worker/worker_thread.hpp"

namespace fourmap::dataplane {

/// One thread at a time changes it, and any may look. A worker that stops is kept with its
/// counters, so looking takes no lock.
class WorkerSet final : public GracePeriods {
 public:
  using Workers = std::span<const std::unique_ptr<WorkerThread>>;

  WorkerSet(Tables& tables, const PuntThread& punt_thread, UnresolvedList& unresolved,
            const std::atomic<bool>& released)
      : tables_(tables), punt_thread_(punt_thread), unresolved_(unresolved), released_(released) {}

  /// One more, which does not run yet. The pool must outlive the set.
  void make(rte_mempool* pool, int numa_node);
  /// Starts the first that does not run. It gets duties with the next assignment.
  Result<> start_next(bool disarm);
  /// Of those that run, beyond `count`. They must receive on no port.
  void stop_beyond(std::size_t count);
  /// Ends the process if one does not stop, since nothing that it may yet touch can be freed.
  void stop_all();
  /// Gives the workers their cores, and the process's other threads those that are left.
  Result<> place(const Options& options, const Placement& placement);

  /// Returns when all that run follow it, and none uses what only the last one had.
  void assign(const std::shared_ptr<Assignment>& assignment);
  /// An assignment would wait for a stalled worker, with ports half handed over.
  Result<> check_none_is_stalled();

  [[nodiscard]] Workers running() const { return std::span(workers_).first(running_); }
  [[nodiscard]] Workers all() const { return std::span(workers_).first(made_); }
  [[nodiscard]] Counters counters() const;
  void table_changed() const;

  std::uint64_t begin() override;
  [[nodiscard]] bool is_over(std::uint64_t grace_period) const override;
  /// Begins a grace period, and returns when it is over.
  void synchronise();

 private:
  Tables& tables_;
  const PuntThread& punt_thread_;
  UnresolvedList& unresolved_;
  const std::atomic<bool>& released_;
  std::atomic<std::uint64_t> latest_grace_period_;
  std::array<std::unique_ptr<WorkerThread>, Options::max_workers> workers_;
  std::atomic<std::size_t> made_, running_;
  std::vector<unsigned> other_threads_cores_;
};

/// For the threads that are no workers: all that the process started with but `workers_cores`, or
/// all if none is left.
std::vector<unsigned> cores_left_by(const std::vector<unsigned>& workers_cores);
/// Fails for a core on which this process may not run.
Result<> check_cpuset(const std::vector<unsigned>& cores);

}  // namespace fourmap::dataplane
