// This folder runs packets to completion. A `Worker` receives a burst from each of its queues,
// gives it to the fast path and the rest to the slow path, and transmits. It owns its counters and
// its fragments, and shares nothing that it writes.
//
// `WorkerThread` is the thread that polls one. A replay or a test polls on its own thread.
#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "dataplane/fast/vector_path.hpp"
#include "dataplane/queue/queue.hpp"
#include "dataplane/table/tables.hpp"

struct rte_mempool;

namespace fourmap::dataplane {

class Worker {
 public:
  static constexpr std::size_t burst_size = max_burst;

  struct Options {
    /// Indexed by `PortId`. They must outlive the worker.
    std::vector<Queue*> queues;
    /// For what the slow path writes: fragments, errors, and copies. Longer packets are chained.
    rte_mempool* pool = nullptr;
    HostPath* host = nullptr;
    /// Makes the IPv4 identifications that we choose repeatable. By default they are random.
    std::optional<std::uint64_t> seed;
    /// By default the best that the CPU has.
    std::optional<VectorPath> vector_path;
    /// Nanoseconds, for rate limits and reassembly. By default the steady clock's.
    const std::uint64_t* clock = nullptr;
    int numa_node = -1;  ///< Of the replica of the table that it reads.
  };

  /// Needs a running EAL. The worker starts offline.
  Worker(Tables& tables, Options options);
  ~Worker();

  /// Only an online worker may poll, forward or drop, and commits wait for its next poll.
  void online();
  void offline();

  struct Source {
    PortId port = 0;
    Queue* queue = nullptr;
  };
  /// In place of `Options::queues`: those that it polls, and by port those that it sends on. Call
  /// it between polls.
  void set_queues(std::span<const Source> sources, std::span<Queue* const> by_port);

  /// One round over all queues. Returns the number of packets received.
  std::size_t poll();

  /// For packets that `HostPath::hold` took. They are not counted as received again. Call these
  /// between polls, not from inside a `Queue` or `HostPath`.
  void forward(std::span<rte_mbuf*> packets, PortId port);
  void drop(rte_mbuf* packet, Drop reason, PortId port);

  /// Gives up on the fragments that wait for reassembly, so that the counters add up.
  void finish();

  /// Any thread may ask.
  [[nodiscard]] Counters counters() const;

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace fourmap::dataplane
