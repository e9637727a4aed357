// The work of a trial's threads. A lane is one thread's share of one direction: a sender, a
// receiver, or both. A thread has one lane, or with one core for both directions, two.
#pragma once

#include "load/receiver.hpp"
#include "load/sender.hpp"

namespace fourmap::load {

struct alignas(64) Lane {
  /// True if it did anything.
  bool step() {
    // Receiving comes first, so that we do not lose what the PE did not.
    const std::size_t received = receiver ? receiver->step() : 0;
    const bool sent = sender && received < burst_size && sender->step(rte_rdtsc());
    return received > 0 || sent;
  }

  void do_chores() {
    if (receiver && !shared.both_ways) receiver->empty_sending_port();
    for (const Link* link : speaks_on) send_resolver_frames(*link);
  }

  [[nodiscard]] bool is_done() const {
    return shared.senders_done == shared.senders && shared.under_way <= 0;
  }

  Shared& shared;
  std::optional<Sender> sender;
  std::optional<Receiver> receiver;
  std::vector<const Link*> speaks_on;  ///< It owns their first transmit queues.
};

/// Frames that are built ahead, and checked when all are back.
class Train {
 public:
  explicit Train(Lane& lane)
      : sender_(*lane.sender),
        receiver_(*lane.receiver),
        window_(lane.shared.plan.window),
        out_(lane.shared.plan.train),
        back_(out_.size() + burst_size),
        sent_(out_.size()) {}

  bool build() {
    if (!sender_.build(out_, rte_rdtsc())) return false;
    sent_ = 0;
    return true;
  }

  /// Does no more than move frames that are ready. True if it moved any.
  bool step() {
    const std::size_t burst = std::min<std::size_t>(burst_size, window_);
    const std::size_t came = receiver_.collect(std::span(back_).subspan(received_));
    received_ += came;
    const bool room = came < burst_size && sent_ + burst <= received_ + window_;
    const std::size_t went = sender_.send(
        std::span(out_).subspan(sent_, room ? std::min(burst, out_.size() - sent_) : 0));
    sent_ += went;
    return came + went > 0;
  }

  [[nodiscard]] bool is_back() const { return received_ >= out_.size(); }

  /// Frees all its buffers.
  void check() {
    rte_pktmbuf_free_bulk(out_.data() + sent_, out_.size() - sent_);
    sent_ = out_.size();
    receiver_.check(std::span(back_).first(std::exchange(received_, 0)));
  }

 private:
  Sender& sender_;
  Receiver& receiver_;
  std::size_t window_;
  std::vector<rte_mbuf*> out_;
  std::vector<rte_mbuf*> back_;
  std::size_t sent_;
  std::size_t received_ = 0;
};

/// One thread.
struct alignas(64) Runner {
  void run(const TrialPlan& plan, const Schedule& schedule, Quiescence& quiescence) {
    quiescence.enter(number);
    if (plan.train > 0) run_trains(schedule);
    std::vector<pollfd> wake_fds;
    for (Lane* lane : lanes) {
      if (lane->receiver) lane->receiver->begin(wake_fds);
    }
    // With a window it leaves the core to others until a frame comes, if the ports can tell of one.
    const bool sleeps =
        !plan.rate && !wake_fds.empty() &&
        std::ranges::all_of(wake_fds, [](const pollfd& one) { return one.fd >= 0; });
    std::uint64_t next_chores = 0;
    for (std::uint64_t now = rte_rdtsc(); now < schedule.end;) {
      bool worked = false;
      for (Lane* lane : lanes) worked |= lane->step();
      if (now >= next_chores) {
        for (Lane* lane : lanes) lane->do_chores();
        if (plan.outage) quiescence.enter(number);
        next_chores = now + ticks(100e-6);
      }
      if (!worked && std::ranges::all_of(lanes, &Lane::is_done)) break;
      if (!worked && sleeps) poll(wake_fds.data(), wake_fds.size(), 1);
      const std::uint64_t before = std::exchange(now, rte_rdtsc());
      const std::uint64_t stop = schedule.stop;
      if (!worked && plan.train == 0 && before < stop) idle += std::min(now, stop) - before;
    }
    quiescence.leave(number);
  }

  void run_trains(const Schedule& schedule) {
    std::vector<Train> trains;
    trains.reserve(lanes.size());
    for (Lane* lane : lanes) trains.emplace_back(*lane);
    while ((on_the_clock == 0 || rte_rdtsc() < schedule.stop) &&
           std::ranges::all_of(trains, &Train::build)) {
      const std::uint64_t start = rte_rdtsc();
      std::uint64_t now = start;
      do {
        bool worked = false;
        for (Train& train : trains) worked |= train.step();
        const std::uint64_t before = std::exchange(now, rte_rdtsc());
        if (!worked) idle += now - before;
      } while (!std::ranges::all_of(trains, &Train::is_back) && now < schedule.end);
      on_the_clock += now - start;
      for (Train& train : trains) train.check();
      for (Lane* lane : lanes) lane->do_chores();
    }
    for (Train& train : trains) train.check();  // One may have been built, and the other not.
    for (Lane* lane : lanes) lane->sender->finish();
  }

  unsigned number;
  std::optional<unsigned> core;
  std::vector<Lane*> lanes;
  std::uint64_t idle = 0;          ///< In ticks.
  std::uint64_t on_the_clock = 0;  ///< The ticks in which a train was under way.
};

}  // namespace fourmap::load
