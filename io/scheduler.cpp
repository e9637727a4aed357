#include "io/scheduler.hpp"

#include <utility>

namespace fourmap::io {

void Scheduler::resume() {
  if (!timer_.pending()) timer_.start({}, [this] { run_slice(); });
}

Job* Scheduler::next() const {
  for (const Queue& queue : awake_) {
    if (!queue.empty()) return queue.front();
  }
  return nullptr;
}

void Scheduler::step(Job& job) {
  // Asleep first, so that a step may wake its own job.
  job.sleep();
  if (job.step_()) job.wake();
}

void Scheduler::run_slice() {
  const auto end = Clock::now() + slice;
  for (Job* job = next(); job != nullptr; job = next()) {
    if (may_run_ && !may_run_(job->priority_)) return;
    if (Clock::now() >= end) return resume();
    step(*job);
  }
}

void Scheduler::run_now(std::size_t steps) {
  for (; steps > 0; --steps) {
    Job* const job = next();
    if (job == nullptr || job->priority_ == Priority::background) return;
    step(*job);
  }
}

void Job::enqueue() {
  awake_ = true;
  place_ = queue().insert(queue().end(), this);
  scheduler_.resume();
}

void Job::sleep() {
  if (std::exchange(awake_, false)) queue().erase(place_);
}

}  // namespace fourmap::io
