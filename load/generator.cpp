#include "load/generator.hpp"

#include <rte_lcore.h>

#include <barrier>
#include <deque>
#include <random>
#include <thread>

#include "io/cores.hpp"
#include "load/receiver.hpp"
#include "load/sender.hpp"

namespace fourmap::load {
namespace {

/// One thread's work.
struct alignas(64) Lane {
  void run(Shared& shared) {
    if (shared.plan.train > 0) run_trains(shared);
    const std::uint64_t idle_until = shared.plan.train > 0 ? 0 : shared.stop;
    if (receiver && shared.plan.timed) {
      receiver->checker.time_from(std::midpoint(shared.start, shared.stop));
    }
    std::uint64_t next_chore = 0;
    for (std::uint64_t now = rte_rdtsc(); now < shared.end;) {
      // Receiving comes first, so that we do not lose what the PE did not.
      const std::size_t received = receiver ? receiver->step() : 0;
      const bool sent = sender && received < burst_size && sender->step(rte_rdtsc());
      const bool worked = received > 0 || sent;
      if (receiver && now >= next_chore) {
        receiver->empty_sending_port();
        next_chore = now + ticks(100e-6);
      }
      if (!worked && shared.senders_done == shared.senders && shared.under_way <= 0) break;
      if (!worked && receiver && !shared.plan.rate) receiver->sleep();
      const std::uint64_t before = std::exchange(now, rte_rdtsc());
      if (!worked && before < idle_until) idle += std::min(now, idle_until) - before;
    }
  }

  /// While the clock runs, this thread does no more than move frames that are ready.
  void run_trains(const Shared& shared) {
    std::vector<rte_mbuf*> train(shared.plan.train);
    std::vector<rte_mbuf*> back(train.size() + burst_size);
    const std::size_t burst = std::min(burst_size, shared.plan.window);
    while ((on_the_clock == 0 || rte_rdtsc() < shared.stop) && sender->build(train, rte_rdtsc())) {
      std::size_t sent = 0;
      std::size_t received = 0;
      const std::uint64_t start = rte_rdtsc();
      std::uint64_t now = start;
      do {
        const std::size_t came = receiver->collect(std::span(back).subspan(received));
        received += came;
        const bool room = came < burst_size && sent + burst <= received + shared.plan.window;
        const std::size_t went = sender->send(
            std::span(train).subspan(sent, room ? std::min(burst, train.size() - sent) : 0));
        sent += went;
        const std::uint64_t before = std::exchange(now, rte_rdtsc());
        if (came + went == 0) idle += now - before;
      } while (received < train.size() && now < shared.end);
      on_the_clock += now - start;
      rte_pktmbuf_free_bulk(train.data() + sent, train.size() - sent);
      receiver->check(std::span(back).first(received));
    }
    sender->finish();
  }

  std::optional<unsigned> core;
  std::optional<Sender> sender;
  std::optional<Receiver> receiver;
  std::uint64_t idle = 0;          ///< In ticks.
  std::uint64_t on_the_clock = 0;  ///< The ticks in which a train was under way.
};

std::deque<Lane> deal_out(Shared& shared, std::span<const unsigned> cores) {
  std::deque<Lane> lanes(shared.senders);
  for (unsigned i = 0; i < shared.senders; ++i) lanes[i].sender.emplace(shared, i);
  if (cores.size() < 2) {
    lanes.front().receiver.emplace(shared, 0, 1);
  } else {
    const unsigned receivers = std::min<unsigned>(cores.size() - shared.senders,
                                                  shared.course.from_pe.port->status().rx_queues);
    for (unsigned i = 0; i < receivers; ++i) {
      lanes.emplace_back().receiver.emplace(shared, i, receivers);
    }
  }
  for (std::size_t i = 0; i < lanes.size() && i < cores.size(); ++i) lanes[i].core = cores[i];
  return lanes;
}

void run_lanes(std::deque<Lane>& lanes, Shared& shared, double wait_seconds) {
  std::barrier ready(std::ssize(lanes), [&]() noexcept {
    shared.start = rte_rdtsc();
    shared.stop = shared.start + ticks(shared.plan.seconds);
    shared.end = shared.stop + ticks(wait_seconds);
  });
  std::vector<std::jthread> threads;
  threads.reserve(lanes.size());
  for (Lane& lane : lanes) {
    threads.emplace_back([&] {
      if (lane.core) io::confine_to({*lane.core});
      rte_thread_register();  // For a cache in each pool.
      ready.arrive_and_wait();
      lane.run(shared);
      rte_thread_unregister();
    });
  }
}

double seconds(std::uint64_t count) {
  return static_cast<double>(count) / static_cast<double>(ticks(1));
}

Latency latency_of(const Histogram& delays) {
  const auto at = [&](double percent) { return seconds(delays.percentile(percent)) * 1e6; };
  return {at(0), at(50), at(99), at(99.9), at(100)};
}

}  // namespace

// Frames of an earlier run may still be about, and must not pass for ours.
Generator::Generator(std::vector<unsigned> cores)
    : cores_(std::move(cores)), trial_(std::random_device()()) {}

Trial Generator::run(const Course& course, const TrialPlan& plan, double wait_seconds) {
  const std::scoped_lock running(running_);
  const unsigned senders =
      std::clamp<unsigned>(cores_.size() / 2, 1, course.to_pe.port->status().tx_queues);
  Shared shared{course, plan, ++trial_, senders};
  std::deque<Lane> lanes = deal_out(shared, cores_);
  const std::uint64_t missed = course.from_pe.port->counters().rx_missed;
  run_lanes(lanes, shared, wait_seconds);

  Trial trial{.plan = plan, .overrun = course.from_pe.port->counters().rx_missed > missed};
  Histogram delays;
  std::uint64_t refused = 0;
  std::uint64_t least_idle = UINT64_MAX;
  for (const Lane& lane : lanes) {
    least_idle = std::min(least_idle, lane.idle);
    if (lane.sender) {
      trial.sent += lane.sender->sent();
      refused += lane.sender->refused();
    }
    if (!lane.receiver) continue;
    trial.arrivals += lane.receiver->checker.arrivals();
    trial.sent_back += lane.receiver->sent_back;
    trial.overrun |= lane.receiver->overrun;
    delays += lane.receiver->checker.delays();
  }
  if (2 * refused > trial.lost()) trial.overrun = false;
  if (lanes.front().on_the_clock > 0) trial.plan.seconds = seconds(lanes.front().on_the_clock);
  trial.idle = seconds(least_idle) / trial.plan.seconds;
  if (delays.count() > 0) trial.latency = latency_of(delays);
  return trial;
}

}  // namespace fourmap::load
