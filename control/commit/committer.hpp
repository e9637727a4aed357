// control/commit is the one way from the control plane to the workers' tables. It owns the open
// batch, and the table writer's thread; all else here runs on the control loop's thread.
//
// The `Committer` has marked blocks judged, gathers the results and the host's routes in one batch,
// and hands that to the writer whenever the writer is free. Batches stay small, because no more
// work is scheduled while the open one is full. So a revocation waits for two of them at most.
#pragma once

#include <deque>

#include "control/rules/database.hpp"
#include "io/helper_thread.hpp"
#include "io/scheduler.hpp"

namespace fourmap::control {

class Committer {
 public:
  using Listener = std::function<void(std::span<const Decision>)>;

  /// All of these must outlive the committer. Only its thread may commit to `writer`.
  Committer(io::Loop& loop, io::Scheduler& scheduler, RuleDatabase& rules,
            dataplane::TableWriter& writer);
  Committer(const Committer&) = delete;
  Committer& operator=(const Committer&) = delete;
  ~Committer();

  /// For changes other than rules. The workers see all that one turn of the loop adds, or nothing.
  dataplane::Batch& batch();
  /// Calls back once the workers have what is in the batch now.
  void after_commit(io::Callback callback);
  /// Calls back once the workers have all that follows from the inputs so far.
  void when_settled(io::Callback callback);
  /// Tells of the blocks of each batch, once the workers have it.
  void on_committed(Listener listener) { listener_ = std::move(listener); }

 private:
  /// What waits for one batch.
  struct Waiting {
    std::vector<Decision> decisions;
    std::vector<io::Callback> callbacks;
  };

  bool decide(Urgency urgency);
  [[nodiscard]] bool has_room_for(io::Priority priority) const;
  [[nodiscard]] std::size_t size() const;
  void send_within(io::Clock::duration delay);
  void send();
  void committed();

  io::Scheduler& scheduler_;
  RuleDatabase& rules_;
  dataplane::TableWriter& writer_;
  Listener listener_;

  dataplane::Batch batch_;
  Waiting open_;
  std::optional<Waiting> in_flight_;
  std::optional<io::Clock::time_point> due_;
  std::vector<io::Callback> unsettled_;

  std::shared_ptr<RuleObserver> observer_;
  std::deque<io::Job> deciders_;  ///< By `Urgency`.
  io::Job settler_;
  io::Timer timer_;
  io::HelperThread thread_;
};

}  // namespace fourmap::control
