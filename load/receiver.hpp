// Takes the frames that come back, and has them checked.
#pragma once

#include <poll.h>

#include <numeric>

#include "dataplane/dpdk/mbuf.hpp"
#include "load/checker.hpp"
#include "load/shared.hpp"

namespace fourmap::load {

/// Serves every `receivers`th queue of both ports.
class Receiver {
 public:
  Receiver(Shared& shared, unsigned index, unsigned receivers)
      : checker(shared.trial, shared.senders, shared.course.from_pe.resolver.get(),
                shared.arrived ? &*shared.arrived : nullptr),
        shared_(shared),
        link_(shared.course.from_pe),
        index_(index),
        receivers_(receivers) {
    for (unsigned queue = index; queue < link_.rx_queues; queue += receivers)
      queues_.push_back({queue});
  }

  /// Once the schedule is set. Adds what tells of a frame on each queue, or -1.
  void begin(std::vector<pollfd>& wake_fds) {
    const Schedule& schedule = shared_.schedule;
    if (shared_.plan.timed) checker.time_from(std::midpoint(schedule.start, schedule.stop.load()));
    if (shared_.plan.outage) checker.time_from(0);
    for (const Queue& queue : queues_) {
      wake_fds.push_back({.fd = link_.port->wake_fd(queue.number), .events = POLLIN});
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

  /// Receives up to a burst from each queue, and leaves the checking for later.
  std::size_t collect(std::span<rte_mbuf*> room) {
    std::size_t count = 0;
    for (const Queue& queue : queues_) {
      if (room.size() - count < burst_size) break;
      count += link_.port->receive(queue.number, room.subspan(count, burst_size));
    }
    return count;
  }

  /// Frees the packets.
  void check(std::span<rte_mbuf*> packets) {
    const auto answered = [&] { return checker.arrivals().received + checker.arrivals().wrong; };
    const std::uint64_t before = answered();
    std::visit([&](const auto& frames) { check(frames, packets); }, shared_.course.returned);
    rte_pktmbuf_free_bulk(packets.data(), packets.size());
    shared_.under_way -= static_cast<std::int64_t>(answered() - before);
  }

  void empty_sending_port() {
    const Link& link = shared_.course.to_pe;
    for (unsigned queue = index_; queue < link.rx_queues; queue += receivers_) {
      sent_back += take_strays(link, queue);
    }
  }

  Checker checker;
  std::uint64_t sent_back = 0;
  bool overrun = false;

 private:
  struct Queue {
    unsigned number;
    std::size_t backlog = 0;  ///< Frames since the queue was last empty.
  };

  void check(const auto& expected, std::span<rte_mbuf*> packets) {
    const std::uint64_t now = rte_rdtsc();
    const auto ask = [size = expected.head_size()](const rte_mbuf* packet) {
      prefetch(packet, size, [](const char* at) { __builtin_prefetch(at); });
    };
    for (std::size_t i = 0; i < lookahead && i < packets.size(); ++i) ask(packets[i]);
    for (std::size_t i = 0; i < packets.size(); ++i) {
      if (i + lookahead < packets.size()) ask(packets[i + lookahead]);
      const rte_mbuf* const packet = packets[i];
      const net::ByteView first{rte_pktmbuf_mtod(packet, const std::uint8_t*), packet->data_len};
      checker.take(expected, packet->nb_segs == 1 ? first : dataplane::bytes_of(packet, spare_),
                   now);
    }
  }

  Shared& shared_;
  const Link& link_;
  unsigned index_;
  unsigned receivers_;
  std::vector<Queue> queues_;
  net::Bytes spare_ = net::Bytes(dataplane::max_frame_size);
};

}  // namespace fourmap::load
