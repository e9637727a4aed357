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

void FetchScheduler::await(const std::string& uri, Work work, Then then) {
  std::unique_lock lock(mutex_);
  const auto [entry, added] = jobs_.try_emplace(uri, Job{.started = Clock::now()});
  Job& job = entry->second;
  job.wanted = true;
  job.waiting.push_back(std::move(then));
  if (added) pool_.add([this, uri, work = std::move(work)] { perform(uri, work); });
  if (job.result) answer(job, lock);
}

void FetchScheduler::perform(const std::string& uri, const Work& work) {
  std::vector<std::string> notes;
  Result<> result;
  try {
    result = work(closing_.get_token(), notes);
  } catch (const std::exception& error) {
    result = std::unexpected(net::printable(error.what()));
  }
  const std::lock_guard lock(mutex_);
  jobs_.at(uri).result = std::move(result);
  jobs_.at(uri).notes = std::move(notes);
  job_done_.notify_all();
}

bool FetchScheduler::is_late(const Job& job) const {
  return !first_run_ && Clock::now() - job.started >= limits_.fetch_patience;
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
