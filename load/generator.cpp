#include "load/generator.hpp"

#include <poll.h>
#include <rte_cycles.h>
#include <rte_lcore.h>
#include <rte_mbuf.h>

#include <barrier>
#include <deque>
#include <random>
#include <thread>

#include "dataplane/mbuf.hpp"
#include "load/checker.hpp"
#include "load/pacer.hpp"

namespace fourmap::load {
namespace {

constexpr unsigned burst_size = 64;
using Burst = std::array<rte_mbuf*, burst_size>;
/// Buffers are asked for this many frames before their turn.
constexpr unsigned lookahead = 8;

std::uint64_t ticks(double seconds) {
  return static_cast<std::uint64_t>(seconds * static_cast<double>(rte_get_tsc_hz()));
}

void prefetch(const rte_mbuf* packet, unsigned size, auto fetch) {
  const char* const frame = rte_pktmbuf_mtod(packet, const char*);
  fetch(frame);
  fetch(frame + size - 1);
}

/// What the threads of a trial have in common.
struct Shared {
  const Course& course;
  const TrialPlan& plan;
  std::uint16_t trial;
  unsigned senders;
  std::uint64_t start = 0, stop = 0, end = 0;  ///< In ticks: of sending, and of waiting.
  alignas(64) std::atomic<std::int64_t> under_way;
  std::atomic<unsigned> senders_done;
};

class Sender {
 public:
  Sender(Shared& shared, unsigned index)
      : shared_(shared),
        port_(*shared.course.to_pe.port),
        queue_(index),
        first_tag_(Mark::first_tag(shared.trial, index)),
        pacer_(shared.plan.rate.value_or(0) / shared.senders / static_cast<double>(ticks(1))) {}

  /// True if it sent anything.
  bool step(std::uint64_t now) {
    // A thread that starts late has one turn all the same.
    const bool over = std::exchange(started_, true) && now >= shared_.stop;
    if (over && !std::exchange(done_, true)) ++shared_.senders_done;
    const unsigned count = done_ ? 0 : allowance(now);
    Burst packets;
    if (count == 0 || rte_pktmbuf_alloc_bulk(port_.pool(), packets.data(), count) != 0) {
      port_.flush(queue_);
      return false;
    }
    fill(std::span(packets).first(count), now);
    const auto taken = static_cast<unsigned>(port_.transmit(queue_, {packets.data(), count}));
    rte_pktmbuf_free_bulk(packets.data() + taken, count - taken);
    const unsigned gone = shared_.plan.rate && shared_.course.to_pe.shares_queues ? count : taken;
    sent_ += gone;
    pacer_.sent(gone);
    shared_.under_way += gone;
    return gone > 0;
  }

  [[nodiscard]] std::uint64_t sent() const { return sent_; }

 private:
  unsigned allowance(std::uint64_t now) {
    if (shared_.plan.rate) {
      return std::min<std::uint64_t>(pacer_.due(now - std::min(now, shared_.start)), burst_size);
    }
    // Only whole bursts, or this thread would look busy with any load. Each sender leaves room
    // for one of each other.
    const unsigned count = std::clamp(shared_.plan.window / shared_.senders, 1U, burst_size);
    const std::int64_t most = shared_.plan.window - std::int64_t{count} * shared_.senders;
    return shared_.under_way <= std::max<std::int64_t>(most, 0) ? count : 0;
  }

  void fill(std::span<rte_mbuf*> packets, std::uint64_t now) const {
    const Frames& frames = shared_.course.sent;
    const auto ask = [&](const rte_mbuf* packet) {
      prefetch(packet, frames.head_size(), [](const char* at) { __builtin_prefetch(at, 1); });
    };
    for (std::size_t i = 0; i < lookahead && i < packets.size(); ++i) ask(packets[i]);
    for (std::size_t i = 0; i < packets.size(); ++i) {
      if (i + lookahead < packets.size()) ask(packets[i + lookahead]);
      rte_mbuf* const packet = packets[i];
      packet->pkt_len = packet->data_len =
          frames.write(rte_pktmbuf_mtod(packet, std::uint8_t*), {first_tag_ + sent_ + i, now});
    }
  }

  Shared& shared_;
  dataplane::Port& port_;
  unsigned queue_;
  std::uint64_t first_tag_;
  Pacer pacer_;
  std::uint64_t sent_ = 0;
  bool started_ = false;
  bool done_ = false;
};

/// Serves every `receivers`th queue of both ports.
class Receiver {
 public:
  Receiver(Shared& shared, unsigned index, unsigned receivers)
      : checker(shared.course.returned, shared.trial, shared.senders),
        shared_(shared),
        link_(shared.course.from_pe),
        index_(index),
        receivers_(receivers) {
    for (unsigned queue = index; queue < link_.port->status().rx_queues; queue += receivers) {
      queues_.push_back({queue});
      wake_fds_.push_back({.fd = link_.port->wake_fd(queue), .events = POLLIN});
    }
  }

  /// The size of the largest burst.
  std::size_t step() {
    std::size_t largest = 0;
    for (Queue& queue : queues_) {
      Burst packets;
      const std::size_t count = link_.port->receive(queue.number, packets);
      queue.backlog = count == 0 ? 0 : queue.backlog + count;
      overrun |= link_.shares_queues && queue.backlog >= link_.descriptors;
      if (count < burst_size) queue.backlog = 0;
      if (count > 0) check(std::span(packets).first(count));
      largest = std::max(largest, count);
    }
    return largest;
  }

  void empty_sending_port() {
    dataplane::Port& port = *shared_.course.to_pe.port;
    for (unsigned queue = index_; queue < port.status().rx_queues; queue += receivers_) {
      Burst packets;
      const std::size_t count = port.receive(queue, packets);
      rte_pktmbuf_free_bulk(packets.data(), count);
      sent_back += count;
    }
  }

  /// Leaves the core to others until a frame comes, if the port can tell of one.
  void sleep() {
    if (wake_fds_.front().fd >= 0) poll(wake_fds_.data(), wake_fds_.size(), 1);
  }

  Checker checker;
  std::uint64_t sent_back = 0;
  bool overrun = false;

 private:
  struct Queue {
    unsigned number;
    std::size_t backlog = 0;  ///< Frames since the queue was last empty.
  };

  void check(std::span<rte_mbuf*> packets) {
    const std::uint64_t now = rte_rdtsc();
    const auto answered = [&] { return checker.arrivals().received + checker.arrivals().wrong; };
    const std::uint64_t before = answered();
    const auto ask = [size = shared_.course.returned.head_size()](const rte_mbuf* packet) {
      prefetch(packet, size, [](const char* at) { __builtin_prefetch(at); });
    };
    for (std::size_t i = 0; i < lookahead && i < packets.size(); ++i) ask(packets[i]);
    for (std::size_t i = 0; i < packets.size(); ++i) {
      if (i + lookahead < packets.size()) ask(packets[i + lookahead]);
      const rte_mbuf* const packet = packets[i];
      const net::ByteView first{rte_pktmbuf_mtod(packet, const std::uint8_t*), packet->data_len};
      checker.take(packet->nb_segs == 1 ? first : dataplane::bytes_of(packet, spare_), now);
    }
    rte_pktmbuf_free_bulk(packets.data(), packets.size());
    shared_.under_way -= static_cast<std::int64_t>(answered() - before);
  }

  Shared& shared_;
  const Link& link_;
  unsigned index_;
  unsigned receivers_;
  std::vector<Queue> queues_;
  std::vector<pollfd> wake_fds_;
  net::Bytes spare_ = net::Bytes(dataplane::max_frame_size);
};

/// One thread's work.
struct alignas(64) Lane {
  void run(Shared& shared) {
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
      if (!worked && before < shared.stop) idle += std::min(now, shared.stop) - before;
    }
  }

  std::optional<unsigned> core;
  std::optional<Sender> sender;
  std::optional<Receiver> receiver;
  std::uint64_t idle = 0;  ///< In ticks.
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
      if (lane.core) {
        cpu_set_t only;
        CPU_ZERO(&only);
        CPU_SET(*lane.core, &only);
        sched_setaffinity(0, sizeof only, &only);
      }
      rte_thread_register();  // For a cache in each pool.
      ready.arrive_and_wait();
      lane.run(shared);
      rte_thread_unregister();
    });
  }
}

Latency latency_of(const Histogram& delays) {
  const auto at = [&](double percent) {
    return static_cast<double>(delays.percentile(percent)) * 1e6 / static_cast<double>(ticks(1));
  };
  return {at(0), at(50), at(99), at(99.9), at(100)};
}

}  // namespace

// Frames of an earlier run may still be about, and must not pass for ours.
Generator::Generator(std::vector<unsigned> cores)
    : cores_(std::move(cores)), trial_(std::random_device()()) {}

Trial Generator::run(const Course& course, const TrialPlan& plan, double wait_seconds) {
  const unsigned senders =
      std::clamp<unsigned>(cores_.size() / 2, 1, course.to_pe.port->status().tx_queues);
  Shared shared{course, plan, ++trial_, senders};
  std::deque<Lane> lanes = deal_out(shared, cores_);
  const std::uint64_t missed = course.from_pe.port->counters().rx_missed;
  run_lanes(lanes, shared, wait_seconds);

  Trial trial{.plan = plan, .overrun = course.from_pe.port->counters().rx_missed > missed};
  Histogram delays;
  std::uint64_t least_idle = UINT64_MAX;
  for (const Lane& lane : lanes) {
    least_idle = std::min(least_idle, lane.idle);
    if (lane.sender) trial.sent += lane.sender->sent();
    if (!lane.receiver) continue;
    trial.arrivals += lane.receiver->checker.arrivals();
    trial.sent_back += lane.receiver->sent_back;
    trial.overrun |= lane.receiver->overrun;
    delays += lane.receiver->checker.delays();
  }
  trial.idle = static_cast<double>(least_idle) / static_cast<double>(shared.stop - shared.start);
  if (delays.count() > 0) trial.latency = latency_of(delays);
  return trial;
}

}  // namespace fourmap::load
