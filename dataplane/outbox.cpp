#include "dataplane/outbox.hpp"

#include <rte_mbuf.h>

#include <numeric>

namespace fourmap::dataplane {

Outbox::Outbox(const std::vector<Queue*>& queues, Tally& tally) : tally_(tally) {
  for (std::size_t port = 0; port < queues.size(); ++port) lanes_.at(port).queue = queues[port];
}

void Outbox::flush() {
  for (; waiting_ != 0; waiting_ &= waiting_ - 1) flush(lanes_[std::countr_zero(waiting_)]);
}

void Outbox::flush(Lane& lane) {
  const std::size_t size = std::exchange(lane.size, 0);
  const std::size_t taken =
      size == 0 || lane.queue == nullptr ? 0 : lane.queue->transmit({lane.frames.data(), size});
  tally_.sent += taken;
  std::uint64_t counts = std::reduce(lane.outcomes.begin(), lane.outcomes.begin() + taken);
  for (std::size_t outcome = 0; counts != 0; ++outcome, counts >>= 8) {
    tally_.by_outcome[outcome] += counts & 0xff;
  }
  for (std::size_t i = taken; i < size; ++i) {
    if (lane.outcomes[i] != 0) tally_[Drop::tx_full] += 1;
    rte_pktmbuf_free(lane.frames[i]);
  }
}

}  // namespace fourmap::dataplane
