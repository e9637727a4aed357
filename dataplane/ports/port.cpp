#include "dataplane/ports/port.hpp"

#include <rte_mbuf.h>

namespace fourmap::dataplane {
namespace {

/// Replaces `packet` by a copy in one buffer of `pool`, if there is one that it fits.
bool flatten(rte_mbuf*& packet, rte_mempool* pool) {
  rte_mbuf* copy = rte_pktmbuf_copy(packet, pool, 0, UINT32_MAX);
  if (copy == nullptr || copy->nb_segs > 1) {
    rte_pktmbuf_free(copy);
    return false;
  }
  rte_pktmbuf_free(std::exchange(packet, copy));
  return true;
}

}  // namespace

PortQueue::PortQueue(Port& port, std::span<TimeoutMutex> locks, unsigned worker, unsigned workers,
                     std::span<const unsigned> receivers, bool own_pool_only)
    : port_(port),
      tx_queue_(worker % port.queues().tx),
      tx_lock_(tx_queue_ + port.queues().tx < workers ? &locks[tx_queue_] : nullptr),
      only_pool_(own_pool_only || port.needs_own_pool() ? port.pool() : nullptr) {
  for (unsigned queue = 0; queue < port.queues().rx && !receivers.empty(); ++queue) {
    if (receivers[queue % receivers.size()] == worker) rx_queues_.push_back(queue);
  }
}

auto PortQueue::with_tx_queue(auto use) {
  if (tx_lock_ == nullptr) return use();
  const auto held = tx_lock_->lock();
  return held ? use() : decltype(use()){};
}

std::size_t PortQueue::receive(Packets packets) {
  for (std::size_t tried = 0; tried < rx_queues_.size(); ++tried) {
    if (++next_rx_ == rx_queues_.size()) next_rx_ = 0;
    if (const std::size_t count = port_.receive(rx_queues_[next_rx_], packets)) return count;
  }
  return 0;
}

std::size_t PortQueue::transmit(Packets packets) {
  std::size_t fit = 0;
  for (rte_mbuf*& packet : packets) {
    const bool unfit = packet->nb_segs > 1 || (only_pool_ != nullptr && packet->pool != only_pool_);
    if (unfit && !flatten(packet, port_.pool())) break;
    ++fit;
  }
  const auto taken = with_tx_queue([&] { return port_.transmit(tx_queue_, packets.first(fit)); });
  if (taken < fit && !port_.refused_.load(std::memory_order_relaxed)) port_.refused_ = true;
  return taken;
}

bool PortQueue::flush() {
  return with_tx_queue([&] { return port_.flush(tx_queue_); });
}

std::vector<int> PortQueue::wake_fds() const {
  std::vector<int> fds;
  fds.reserve(rx_queues_.size());
  for (const unsigned queue : rx_queues_) fds.push_back(port_.wake_fd(queue));
  return fds;
}

}  // namespace fourmap::dataplane
