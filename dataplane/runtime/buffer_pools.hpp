// The pools of packet buffers, and which ports they have room for.
//
// A pool cannot grow. So a port that is opened after start takes the place of one that has gone, or
// else gets a *late* pool of its own, which is freed after it.
#pragma once

#include <mutex>

#include "dataplane/api/machine.hpp"
#include "dataplane/dpdk/eal.hpp"

namespace fourmap::dataplane {

/// One thread at a time changes it. Others may look while they hold the mutex.
class BufferPools {
 public:
  struct Entry {
    Pool pool;
    PoolPlan plan;
    bool late = false;
    bool outside_heap = false;
    bool of_worker = false;  ///< A late one that is never freed.
    unsigned ports = 0;
    unsigned vacant = 0;  ///< The buffers of ports that have gone.
  };
  struct Lease {
    rte_mempool* pool = nullptr;
    unsigned buffers = 0;
    /// A device may count on it that all buffers are of this pool. `must_copy` keeps it so.
    bool only_pool = false;
  };

  BufferPools(const MemoryPlan& plan, std::mutex& mutex) : plan_(plan), mutex_(mutex) {}

  Result<> make_planned();
  /// For the ports and workers of the plan.
  Lease lease_planned(std::size_t port);
  [[nodiscard]] rte_mempool* of_planned_worker(unsigned worker) const;

  /// With `reached_by_device`, a device or a peer reads and writes the buffers themselves.
  Result<Lease> lease(const PortMemory& wanted, bool reached_by_device);
  /// The port is closed.
  void give_back(const Lease& lease);
  /// `more` is added to what any worker needs.
  Result<rte_mempool*> make_for_worker(int numa_node, unsigned more);

  /// Whether a device that reaches buffers takes those of a late pool only as copies.
  [[nodiscard]] bool refuses_late_buffers(const Lease& lease) const {
    return lease.only_pool || !plan_.hugepages;
  }
  [[nodiscard]] bool must_copy(const Lease& lease) const;

  /// A late pool has no port, and all its buffers are back.
  [[nodiscard]] bool has_unused() const;
  /// `synchronise` waits for a grace period of the workers.
  void free_unused(const std::function<void()>& synchronise);

  [[nodiscard]] const std::vector<Entry>& all() const { return entries_; }
  [[nodiscard]] std::size_t index_of(const rte_mempool* pool) const;

 private:
  /// Whether the cgroup has room for a late pool.
  [[nodiscard]] std::optional<Fault> check_room(const PoolPlan& wanted) const;
  Result<Entry*> add(const PoolPlan& plan, bool late, bool outside_heap);
  Lease take_place_in(Entry& entry, unsigned buffers);

  const MemoryPlan& plan_;
  std::mutex& mutex_;
  std::vector<Entry> entries_;
};

}  // namespace fourmap::dataplane
