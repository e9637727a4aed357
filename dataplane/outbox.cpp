#include "dataplane/outbox.hpp"

#include <rte_mbuf.h>

#include <algorithm>

namespace fourmap::dataplane {

Outbox::Outbox(const std::vector<Queue*>& queues, Tally& tally) : tally_(tally) {
  for (std::size_t port = 0; port < queues.size(); ++port) lanes_.at(port).queue = queues[port];
}

void Outbox::add(PortId port, rte_mbuf* frame, std::optional<Outcome> outcome) {
  add(port, std::array{frame}, std::array{outcome ? std::uint32_t(*outcome) : no_outcome});
}

void Outbox::add(PortId port, std::span<rte_mbuf* const> frames,
                 std::span<const std::uint32_t> ends) {
  Lane& lane = lanes_[port];
  if (lane.size + frames.size() > capacity) flush(lane);
  std::ranges::copy(frames, lane.frames.begin() + lane.size);
  std::ranges::copy(ends, lane.outcomes.begin() + lane.size);
  lane.size += frames.size();
  waiting_ |= std::uint64_t{1} << port;
}

void Outbox::flush() {
  for (; waiting_ != 0; waiting_ &= waiting_ - 1) flush(lanes_[std::countr_zero(waiting_)]);
}

void Outbox::flush(Lane& lane) {
  const std::size_t size = std::exchange(lane.size, 0);
  const std::size_t taken =
      size == 0 || lane.queue == nullptr ? 0 : lane.queue->transmit({lane.frames.data(), size});
  tally_.sent += taken;
  // Mostly all frames have one outcome, and then each equals the next.
  const auto sent = std::span(lane.outcomes).first(taken);
  const bool alike = taken > 0 && std::equal(sent.begin() + 1, sent.end(), sent.begin());
  for (const std::uint32_t outcome : alike ? sent.first(1) : sent) {
    if (outcome != no_outcome) tally_.by_outcome[outcome] += alike ? taken : 1;
  }
  for (std::size_t i = taken; i < size; ++i) {
    if (lane.outcomes[i] != no_outcome) tally_[Drop::tx_full] += 1;
    rte_pktmbuf_free(lane.frames[i]);
  }
}

}  // namespace fourmap::dataplane
