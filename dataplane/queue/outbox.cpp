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

void Outbox::flush() {
  for (; waiting_ != 0; waiting_ &= waiting_ - 1) flush(lanes_[std::countr_zero(waiting_)]);
}

void Outbox::flush(Lane& lane) {
  const std::size_t size = std::exchange(lane.size, 0);
  const std::size_t taken =
      size == 0 || lane.queue == nullptr ? 0 : lane.queue->transmit({lane.frames.data(), size});
  const auto ends = std::span(lane.ends).first(size);
  if (taken > 0) count_sent(ends.first(taken));
  if (taken == size) return;
  tally_[Drop::tx_full] += size - taken - std::ranges::count(ends.subspan(taken), uncounted);
  rte_pktmbuf_free_bulk(&lane.frames[taken], size - taken);
}

void Outbox::count_sent(std::span<const Outcome> ends) {
  tally_.sent += ends.size();
  // Mostly all are the same, which one comparison with the next shows.
  const bool alike = std::memcmp(ends.data(), ends.data() + 1, ends.size() - 1) == 0;
  for (const Outcome outcome : alike ? ends.first(1) : ends) {
    if (outcome != uncounted) tally_[outcome] += alike ? ends.size() : 1;
  }
}

}  // namespace fourmap::dataplane
