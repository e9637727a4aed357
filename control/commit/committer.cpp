#include "control/commit/committer.hpp"

namespace fourmap::control {
namespace {

using namespace std::chrono_literals;
using io::Priority;

/// A few milliseconds of the writer's time. More urgent work may go on past it.
constexpr std::size_t full_batch = 4096;
/// Routine changes are gathered for this long, so that each does not cost a grace period.
constexpr auto gathering_time = 4ms;

}  // namespace

Committer::Committer(io::Loop& loop, io::Scheduler& scheduler, RuleDatabase& rules,
                     dataplane::TableWriter& writer)
    : scheduler_(scheduler),
      rules_(rules),
      writer_(writer),
      observer_(rules.observe(
          [this](const BlockChange& change) { open_.decisions.push_back(Decision::of(change)); })),
      // A background job runs only when no mark is left anywhere.
      settler_(scheduler, Priority::background,
               [this] {
                 for (auto& each : std::exchange(unsettled_, {})) after_commit(std::move(each));
                 return false;
               }),
      timer_(loop),
      thread_(loop, "table-writer") {
  constexpr std::array priorities{Priority::lost_authority, Priority::lost_reachability,
                                  Priority::decisions};
  for (const Urgency urgency : urgencies) {
    deciders_
        .emplace_back(scheduler, priorities[std::size_t(urgency)],
                      [this, urgency] { return decide(urgency); })
        .wake();
  }
  rules.on_mark([this](Urgency urgency) { deciders_[std::size_t(urgency)].wake(); });
  scheduler.limit(std::bind_front(&Committer::has_room_for, this));
}

Committer::~Committer() {
  rules_.on_mark({});
  scheduler_.limit({});
}

dataplane::Batch& Committer::batch() {
  send_within({});
  return batch_;
}

void Committer::after_commit(io::Callback callback) {
  open_.callbacks.push_back(std::move(callback));
  send_within({});
}

void Committer::when_settled(io::Callback callback) {
  unsettled_.push_back(std::move(callback));
  settler_.wake();
}

bool Committer::decide(Urgency urgency) {
  const bool more = rules_.decide(urgency, batch_);
  if (size() > 0) {
    send_within(urgency == Urgency::routine && size() < full_batch ? gathering_time : 0ms);
  }
  return more;
}

std::size_t Committer::size() const { return std::max(batch_.size(), open_.decisions.size()); }

bool Committer::has_room_for(Priority priority) const {
  const std::size_t batches = priority <= Priority::lost_authority      ? 4
                              : priority == Priority::lost_reachability ? 2
                                                                        : 1;
  return size() < batches * full_batch;
}

void Committer::send_within(io::Clock::duration delay) {
  const auto time = io::Clock::now() + delay;
  if (due_ && *due_ <= time) return;
  due_ = time;
  if (!in_flight_) timer_.start(delay, [this] { send(); });
}

void Committer::send() {
  due_.reset();
  in_flight_ = std::exchange(open_, {});
  rules_.batch_sent();
  scheduler_.resume();
  if (batch_.empty()) return committed();
  thread_.run([this, batch = std::exchange(batch_, {})] { writer_.commit(batch); },
              [this] { committed(); });
}

void Committer::committed() {
  rules_.batch_committed();
  const Waiting waiting = *std::exchange(in_flight_, std::nullopt);
  if (due_) timer_.start(*due_ - io::Clock::now(), [this] { send(); });
  if (listener_) listener_(waiting.decisions);
  for (const io::Callback& callback : waiting.callbacks) callback();
}

}  // namespace fourmap::control
