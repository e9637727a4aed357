#include "dataplane/outbox.hpp"

#include <rte_mbuf.h>

#include <algorithm>

namespace fourmap::dataplane {

Outbox::Outbox(const std::vector<Queue*>& queues, Tally& tally) : tally_(tally) {
  for (std::size_t port = 0; port < queues.size(); ++port) lanes_.at(port).queue = queues[port];
}

void Outbox::add(PortId port, std::span<rte_mbuf* const> frames, std::optional<Outcome> outcome) {
  Lane& lane = lanes_[port];
  if (lane.size + frames.size() > capacity) flush(lane);
  std::ranges::copy(frames, lane.frames.begin() + lane.size);
  lane.size += frames.size();
  lane.runs[lane.run_count++] = {static_cast<std::uint8_t>(frames.size()), outcome};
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
  std::size_t left = taken;
  for (const Run& run : std::span(lane.runs).first(std::exchange(lane.run_count, 0))) {
    const std::size_t sent = std::min<std::size_t>(run.size, left);
    left -= sent;
    if (!run.outcome) continue;
    tally_[*run.outcome] += sent;
    if (sent < run.size) tally_[Drop::tx_full] += run.size - sent;
  }
  if (taken < size) rte_pktmbuf_free_bulk(&lane.frames[taken], size - taken);
}

}  // namespace fourmap::dataplane
