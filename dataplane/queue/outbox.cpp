#include "dataplane/queue/outbox.hpp"

#include <rte_mbuf.h>

#include <algorithm>

namespace fourmap::dataplane {

Outbox::Outbox(const std::vector<Queue*>& queues, Tally& tally) : tally_(tally) {
  set_queues(queues);
}

void Outbox::set_queues(std::span<Queue* const> queues) {
  for (std::size_t port = 0; port < lanes_.size(); ++port) {
    lanes_[port].queue = port < queues.size() ? queues[port] : nullptr;
  }
}

void Outbox::add(PortId port, rte_mbuf* frame, Outcome outcome) {
  frame->hash.usr = std::uint32_t(outcome);
  expect(outcome, 1);
  add_some(port, 1, [=](rte_mbuf** to) { return std::fill_n(to, 1, frame); });
}

void Outbox::flush() {
  for (; waiting_ != 0; waiting_ &= waiting_ - 1) flush(lanes_[std::countr_zero(waiting_)]);
  for (std::size_t i = 0; i < outcomes.size(); ++i)
    tally_.by_outcome[i] += std::exchange(expected_[i], 0);
}

void Outbox::flush(Lane& lane) {
  const auto frames = std::span(lane.frames).first(std::exchange(lane.size, 0));
  const std::size_t taken =
      frames.empty() || lane.queue == nullptr ? 0 : lane.queue->transmit(frames);
  tally_.sent += taken;
  if (taken == frames.size()) return;
  for (const rte_mbuf* refused : frames.subspan(taken)) {
    --expected_[refused->hash.usr];
    if (Outcome(refused->hash.usr) != uncounted) tally_[Drop::tx_full] += 1;
  }
  rte_pktmbuf_free_bulk(&frames[taken], frames.size() - taken);
}

}  // namespace fourmap::dataplane
