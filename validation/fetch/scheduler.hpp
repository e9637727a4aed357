// Which fetches run, and who waits for them. It knows no protocol.
#pragma once

#include <map>
#include <optional>
#include <stop_token>

#include "net/result.hpp"
#include "validation/common/finding.hpp"
#include "validation/common/limits.hpp"
#include "validation/common/task_pool.hpp"
#include "validation/fetch/fair_turns.hpp"

namespace fourmap::validation {

/// Each URI is fetched once in a run, and side by side with the others.
///
/// The first run waits for every fetch. Later ones have last good copies to go on with, so they
/// wait only for `Limits::fetch_patience`: a slow repository must not hold up another's revocation.
/// Its fetch goes on, and `has_late_result` asks for another run when it ends.
///
/// If fetches must queue and none ends, one of the branch that has most is stopped and queued
/// again.
class FetchScheduler {
 public:
  using Work = std::function<Result<>(const std::stop_token&, std::vector<std::string>& notes)>;
  enum class Outcome : std::uint8_t { fetched, failed, late };
  using Then = std::function<void(Outcome, const std::string& error)>;

  explicit FetchScheduler(const Limits& limits) : limits_(limits), pool_(limits.fetches) {}
  FetchScheduler(const FetchScheduler&) = delete;
  FetchScheduler& operator=(const FetchScheduler&) = delete;
  ~FetchScheduler() { closing_.request_stop(); }

  void begin_run();
  /// Calls `then` at once if the outcome is known, and else from `deliver`.
  void await(const std::string& uri, const Lineage& lineage, Work work, Then then);
  bool deliver(const std::stop_token& stop);
  std::vector<Finding> end_run();
  [[nodiscard]] bool has_late_result() const;

 private:
  using Clock = std::chrono::steady_clock;

  struct Job {
    Clock::time_point started;
    Lineage lineage;
    Work work;
    std::stop_source turn;  ///< Ends its present turn.
    std::optional<Result<>> result;
    std::vector<std::string> notes;
    std::vector<Then> waiting;
    bool wanted = false;  ///< By this run.
    bool missed = false;  ///< A run went on without its result.
  };

  static std::vector<const Lineage*> lineages(const std::vector<Job*>& jobs);
  void enqueue(Job& job);
  void perform_next();
  void end_unfair_turn();
  [[nodiscard]] bool is_late(const Job& job) const;
  /// Releases the lock before it calls those who wait.
  static void answer(Job& job, std::unique_lock<std::mutex>& lock);

  Limits limits_;
  mutable std::mutex mutex_;
  std::condition_variable_any job_done_;
  std::map<std::string, Job> jobs_;
  std::vector<Job*> queued_;
  std::vector<Job*> running_;
  Clock::time_point last_turn_;  ///< When one last began, or was stopped.
  bool first_run_ = true;
  std::stop_source closing_;
  TaskPool pool_;  // Last, so that its threads end before what they use.
};

}  // namespace fourmap::validation
