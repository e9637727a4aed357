// A port whose wire is a function call, for running the real worker on packets that are at hand.
#pragma once

#include <deque>
#include <functional>

#include "dataplane/queue/queue.hpp"

struct rte_mempool;

namespace fourmap::dataplane {

class MemoryPort final : public Queue {
 public:
  using Receiver = std::function<void(net::ByteView frame)>;

  /// `receiver` gets each frame that the worker sends.
  MemoryPort(rte_mempool* pool, Receiver receiver);
  MemoryPort(const MemoryPort&) = delete;
  MemoryPort& operator=(const MemoryPort&) = delete;
  ~MemoryPort() override;

  /// Queues a frame for the worker's next poll. False if there is no buffer for it.
  bool inject(net::ByteView frame);

  std::size_t receive(std::span<rte_mbuf*> packets) override;
  std::size_t transmit(std::span<rte_mbuf*> packets) override;

 private:
  rte_mempool* pool_;
  Receiver receiver_;
  std::deque<rte_mbuf*> waiting_;
  net::Bytes linear_;
};

/// Routes all of IPv4 and IPv6 out of port 0, to a neighbour with a fictitious address.
void route_everything_to_first_port(Batch& batch);

}  // namespace fourmap::dataplane
