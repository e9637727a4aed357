// This folder is a worker's view of the world outside: its queues, Linux, and the frames that wait
// for the end of a burst. Each object belongs to one worker, and all calls come from that worker's
// thread. `MemoryPort` is a queue without a device, for replays and tests.
#pragma once

#include <span>

#include "dataplane/api/batch.hpp"
#include "dataplane/api/counters.hpp"

struct rte_mbuf;

namespace fourmap::dataplane {

/// One worker's receive and transmit queue on one port.
class Queue {
 public:
  virtual ~Queue() = default;

  /// Fills the front of `packets`, and returns how many. Buffers are writable and not shared.
  virtual std::size_t receive(std::span<rte_mbuf*> packets) = 0;
  /// Takes over the front of `packets`, and returns how many. The caller frees the rest.
  virtual std::size_t transmit(std::span<rte_mbuf*> packets) = 0;
};

/// Takes packets that the worker would otherwise drop. They are still as they were received.
/// `vlan` is the frame's outer one, but 0 if the port lists others and not this.
class HostPath {
 public:
  virtual ~HostPath() = default;

  /// Offered each packet about to be dropped. True if it takes the buffer for Linux.
  virtual bool take(rte_mbuf* packet, PortId port, std::uint16_t vlan, Drop reason) = 0;
  /// True if it takes the buffer, to hand it later to `Worker::forward` or `Worker::drop`.
  virtual bool hold(rte_mbuf* packet, PortId port, std::uint16_t vlan,
                    const Unresolved& neighbour) = 0;
};

}  // namespace fourmap::dataplane
