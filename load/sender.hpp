// Builds frames, and sends them on one queue.
#pragma once

#include "load/pacer.hpp"
#include "load/shared.hpp"

namespace fourmap::load {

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
    if (std::exchange(started_, true) && now >= shared_.schedule.stop) finish();
    Burst burst;
    const auto packets = std::span(burst).first(done_ ? 0 : allowance(now));
    if (packets.empty() || !build(packets, now)) return send({}) > 0;
    const std::size_t taken = send(packets);
    rte_pktmbuf_free_bulk(packets.data() + taken, packets.size() - taken);
    // In an outage, a link that is down must lose frames, and not hold the sender up.
    const bool refusal_is_loss = shared_.course.to_pe.shares_queues || shared_.plan.outage;
    if (!shared_.plan.rate || !refusal_is_loss) return taken > 0;
    count(packets.size() - taken);
    refused_ += packets.size() - taken;
    return true;
  }

  /// Fills `packets` with the next frames. False if there are no buffers.
  bool build(std::span<rte_mbuf*> packets, std::uint64_t now) const {
    if (rte_pktmbuf_alloc_bulk(port_.pool(), packets.data(), packets.size()) != 0) return false;
    std::visit([&](const auto& frames) { fill(frames, packets, now); }, shared_.course.sent);
    return true;
  }

  /// Returns how many the port took. With none, it only has the port get on with earlier ones.
  std::size_t send(std::span<rte_mbuf*> packets) {
    if (packets.empty()) {
      port_.flush(queue_);
      return 0;
    }
    const std::size_t taken = port_.transmit(queue_, packets);
    count(taken);
    return taken;
  }

  void finish() {
    if (!std::exchange(done_, true)) ++shared_.senders_done;
  }

  [[nodiscard]] std::uint64_t sent() const { return sent_; }
  /// Of those, the ones that found the PE's queue full.
  [[nodiscard]] std::uint64_t refused() const { return refused_; }

 private:
  void count(std::size_t frames) {
    sent_ += frames;
    pacer_.sent(frames);
    shared_.under_way += static_cast<std::int64_t>(frames);
  }

  unsigned allowance(std::uint64_t now) {
    if (shared_.plan.rate) {
      return std::min<std::uint64_t>(pacer_.due(now - std::min(now, shared_.schedule.start)),
                                     burst_size);
    }
    // Only whole bursts, or this thread would look busy with any load. Each sender leaves room
    // for one of each other.
    const unsigned burst = std::clamp(shared_.plan.window / shared_.senders, 1U, burst_size);
    const std::int64_t most = shared_.plan.window - std::int64_t{burst} * shared_.senders;
    return shared_.under_way <= std::max<std::int64_t>(most, 0) ? burst : 0;
  }

  void fill(const auto& frames, std::span<rte_mbuf*> packets, std::uint64_t now) const {
    const auto ask = [&](const rte_mbuf* packet) {
      prefetch(packet, frames.head_size(), [](const char* at) { __builtin_prefetch(at, 1); });
    };
    for (std::size_t i = 0; i < lookahead && i < packets.size(); ++i) ask(packets[i]);
    for (std::size_t i = 0; i < packets.size(); ++i) {
      if (i + lookahead < packets.size()) ask(packets[i + lookahead]);
      frames.prefetch({first_tag_ + sent_ + i + burst_size});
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
  std::uint64_t refused_ = 0;
  bool started_ = false;
  bool done_ = false;
};

}  // namespace fourmap::load
