#include "validation/fetch/scheduler.hpp"

#include <algorithm>
#include <utility>

#include "net/text.hpp"

namespace fourmap::validation {

void FetchScheduler::begin_run() {
  // A run that takes in a late result need not trouble the other servers again so soon
  // (RFC 8182 section 3.4.4).
  const auto recent = has_late_result() ? Clock::now() - std::chrono::minutes(1) : Clock::now();
  const std::lock_guard lock(mutex_);
  std::erase_if(jobs_, [&](const auto& entry) {
    const Job& job = entry.second;
    return job.result && !job.missed && job.started <= recent;
  });
  for (auto& [uri, job] : jobs_) {
    job.wanted = false;
    job.waiting.clear();
    if (job.result) job.missed = false;
  }
}

void FetchScheduler::await(const std::string& uri, const Lineage& lineage, Work work, Then then) {
  std::unique_lock lock(mutex_);
  const auto [entry, added] = jobs_.try_emplace(uri);
  Job& job = entry->second;
  if (added) {
    job.started = Clock::now();
    job.lineage = lineage;
    job.work = std::move(work);
    enqueue(job);
  }
  // What several CAs name counts against their common ancestor. Or else one could name another's
  // repository first, to put it at the end of its own queue.
  job.lineage.erase(std::ranges::mismatch(job.lineage, lineage).in1, job.lineage.end());
  job.wanted = true;
  job.waiting.push_back(std::move(then));
  if (job.result) answer(job, lock);
}

std::vector<const Lineage*> FetchScheduler::lineages(const std::vector<Job*>& jobs) {
  std::vector<const Lineage*> all(jobs.size());
  std::ranges::transform(jobs, all.begin(), [](const Job* job) { return &job->lineage; });
  return all;
}

void FetchScheduler::enqueue(Job& job) {
  job.turn = {};
  queued_.push_back(&job);
  pool_.add([this] { perform_next(); });
}

void FetchScheduler::perform_next() {
  std::unique_lock lock(mutex_);
  Job& job = *queued_.at(next_turn(lineages(queued_), lineages(running_)));
  std::erase(queued_, &job);
  running_.push_back(&job);
  last_turn_ = Clock::now();
  const std::stop_source turn = job.turn;
  lock.unlock();

  const std::stop_callback on_closing(closing_.get_token(), [&] { turn.request_stop(); });
  std::vector<std::string> notes;
  Result<> result;
  try {
    result = job.work(turn.get_token(), notes);
  } catch (const std::exception& error) {
    result = std::unexpected(net::printable(error.what()));
  }

  lock.lock();
  std::erase(running_, &job);
  if (turn.stop_requested() && !closing_.stop_requested()) return enqueue(job);
  job.result = std::move(result);
  job.notes = std::move(notes);
  job_done_.notify_all();
}

void FetchScheduler::end_unfair_turn() {
  constexpr std::chrono::seconds stall{3};
  if (running_.size() < limits_.fetches || Clock::now() - last_turn_ < stall) return;
  last_turn_ = Clock::now();
  if (const auto index = unfair_turn(lineages(queued_), lineages(running_))) {
    running_[*index]->turn.request_stop();
  }
}

bool FetchScheduler::is_late(const Job& job) const {
  const auto age = Clock::now() - job.started;
  if (!first_run_) return age >= limits_.fetch_patience;
  // Or else enough silent repositories would make the first run last for hours.
  return age >= limits_.fetch_time + limits_.fetch_patience &&
         std::ranges::count(running_, &job) == 0;
}

void FetchScheduler::answer(Job& job, std::unique_lock<std::mutex>& lock) {
  const std::vector<Then> waiting = std::exchange(job.waiting, {});
  const Result<> result = job.result.value_or(fail("it is still being fetched"));
  const Outcome outcome = !job.result ? Outcome::late : result ? Outcome::fetched : Outcome::failed;
  job.missed |= !job.result;
  lock.unlock();
  for (const Then& then : waiting) then(outcome, result ? "" : result.error());
}

bool FetchScheduler::deliver(const std::stop_token& stop) {
  constexpr std::chrono::milliseconds tick{200};
  const auto is_awaited = [](const auto& entry) { return !entry.second.waiting.empty(); };
  const auto is_ready = [&](const auto& entry) {
    return is_awaited(entry) && (entry.second.result || is_late(entry.second));
  };
  std::unique_lock lock(mutex_);
  while (!stop.stop_requested() && std::ranges::any_of(jobs_, is_awaited)) {
    end_unfair_turn();
    if (job_done_.wait_for(lock, stop, tick,
                           [&] { return std::ranges::any_of(jobs_, is_ready); })) {
      answer(std::ranges::find_if(jobs_, is_ready)->second, lock);
      return true;
    }
  }
  return false;
}

std::vector<Finding> FetchScheduler::end_run() {
  const std::lock_guard lock(mutex_);
  first_run_ = false;
  std::vector<Finding> warnings;
  for (auto& [uri, job] : jobs_) {
    job.waiting.clear();
    if (!job.wanted) continue;
    for (const std::string& note : job.notes) warnings.push_back({uri, note});
    if (job.result && !*job.result)
      warnings.push_back({uri, "not fetched: " + job.result->error()});
  }
  return warnings;
}

bool FetchScheduler::has_late_result() const {
  const std::lock_guard lock(mutex_);
  return std::ranges::any_of(
      jobs_, [](const auto& entry) { return entry.second.missed && entry.second.result; });
}

}  // namespace fourmap::validation
