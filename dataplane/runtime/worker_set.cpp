#include "dataplane/runtime/worker_set.hpp"

#include <algorithm>

#include "dataplane/dpdk/numa.hpp"
#include "io/cores.hpp"
#include "io/log.hpp"

namespace fourmap::dataplane {
namespace {

constexpr std::chrono::milliseconds exit_timeout{2000};
constexpr std::chrono::seconds patience_with_worker{5};
constexpr std::chrono::microseconds pause_between_looks{200};

std::unexpected<std::string> outside_cpuset(unsigned core) {
  return fail("core {} is outside this process's cpuset; change dataplane.cores", core);
}

}  // namespace

std::vector<unsigned> cores_left_by(const std::vector<unsigned>& workers_cores) {
  std::vector<unsigned> rest = io::starting_cores();
  for (const unsigned core : workers_cores) std::erase(rest, core);
  return rest.empty() ? io::starting_cores() : rest;
}

Result<> check_cpuset(const std::vector<unsigned>& cores) {
  // Only trying tells: a cpuset may allow more cores than the process was started on.
  const std::vector<unsigned> own = io::usable_cores();
  const auto refused = std::ranges::find_if(cores, [](unsigned core) {
    return std::ranges::count(io::starting_cores(), core) == 0 && !io::confine_to({core});
  });
  io::confine_to(own);
  if (refused != cores.end()) return outside_cpuset(*refused);
  return {};
}

void WorkerSet::make(rte_mempool* pool, int numa_node) {
  const NodePreference preference(numa_node);
  const auto index = static_cast<unsigned>(made_);
  workers_.at(index) = std::make_unique<WorkerThread>(WorkerThread::Parts{
      index, numa_node, tables_, pool, punt_thread_, unresolved_, latest_grace_period_, released_});
  ++made_;
}

Result<> WorkerSet::start_next(bool disarm) {
  WorkerThread& worker = *workers_[running_];
  if (auto started = worker.start(disarm); !started) return started;
  ++running_;
  worker.table_changed();  // A grace period may have begun that did not count it.
  return {};
}

void WorkerSet::stop_beyond(std::size_t count) {
  while (running_ > count) {
    if (workers_[running_ - 1]->stop(exit_timeout)) --running_;
  }
}

void WorkerSet::stop_all() {
  for (const auto& worker : running()) {
    if (worker->stop(exit_timeout)) continue;
    log::error("worker {} does not stop; ending without it", worker->parts().index);
    std::_Exit(EXIT_FAILURE);
  }
}

Result<> WorkerSet::place(const Options& options, const Placement& placement) {
  const std::vector<unsigned> rest = cores_left_by(options.cores);
  const std::vector<unsigned> before = std::exchange(other_threads_cores_, rest);
  if (!before.empty() && before != rest) io::move_threads(before, rest);
  Result<> outcome;
  for (std::size_t index = 0; index < placement.workers.size(); ++index) {
    const std::vector<unsigned>& cores = placement.workers[index].cores;
    if (!workers_[index]->confine_to(cores.empty() ? io::starting_cores() : cores) &&
        !cores.empty()) {
      outcome = outside_cpuset(cores.front());
    }
  }
  return outcome;
}

void WorkerSet::assign(const std::shared_ptr<Assignment>& assignment) {
  const Workers workers = running();
  assignment->reading = assignment->draining = assignment->unsettled = workers.size();
  // All are ready before the first begins, since a port that changes hands waits for the last.
  for (const auto& worker : workers) worker->prepare_duties(assignment);
  for (const auto& worker : workers) worker->offer_duties();
  while (assignment->unsettled != 0) std::this_thread::sleep_for(pause_between_looks);
  for (const auto& worker : workers) worker->forget_former_duties();
}

Result<> WorkerSet::check_none_is_stalled() {
  const std::uint64_t grace_period = begin();
  const auto deadline = std::chrono::steady_clock::now() + patience_with_worker;
  for (const auto& worker : running()) {
    while (!worker->has_passed(grace_period)) {
      if (std::chrono::steady_clock::now() > deadline) {
        return fail("worker {} has stalled, so ports and workers cannot change",
                    worker->parts().index);
      }
      std::this_thread::sleep_for(pause_between_looks);
    }
  }
  return {};
}

Counters WorkerSet::counters() const {
  Counters total;
  for (const auto& worker : all()) total += worker->counters();
  return total;
}

void WorkerSet::table_changed() const {
  for (const auto& worker : running()) worker->table_changed();
}

std::uint64_t WorkerSet::begin() {
  const std::uint64_t grace_period = ++latest_grace_period_;
  table_changed();
  return grace_period;
}

bool WorkerSet::is_over(std::uint64_t grace_period) const {
  return std::ranges::all_of(running(),
                             [=](auto& worker) { return worker->has_passed(grace_period); });
}

void WorkerSet::synchronise() {
  const std::uint64_t grace_period = begin();
  while (!is_over(grace_period)) std::this_thread::sleep_for(pause_between_looks);
}

}  // namespace fourmap::dataplane
