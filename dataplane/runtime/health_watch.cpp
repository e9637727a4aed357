#include "dataplane/runtime/health_watch.hpp"

#include <rte_mbuf.h>

#include <algorithm>

#include "io/log.hpp"

namespace fourmap::dataplane {
namespace {

/// Checks are counted, and not seconds, so that a pause of the whole process blames no worker.
constexpr unsigned checks_until_stalled = 10;
/// So many may count as free, and yet lie in one thread's cache, out of the others' reach.
constexpr unsigned cached_buffers = RTE_MEMPOOL_CACHE_MAX_SIZE;

}  // namespace

void HealthWatch::check_workers() {
  const WorkerSet::Workers workers = workers_.running();
  pulses_.resize(workers.size());
  for (std::size_t index = 0; index < workers.size(); ++index) {
    Pulse& pulse = pulses_[index];
    const std::uint64_t polls = workers[index]->polls();
    if (polls != pulse.polls) {
      if (pulse.checks_missed >= checks_until_stalled) log::info("worker {} runs again", index);
      pulse = {polls};
    } else if (++pulse.checks_missed == checks_until_stalled) {
      log::error("worker {} has stalled: nobody reads its queues", index);
    }
  }
}

void HealthWatch::check_buffers() {
  const std::uint64_t drops = workers_.counters()[Drop::no_buffer];
  // A port that cannot refill its receive queue loses packets that no worker counts.
  const bool low = std::ranges::any_of(pools_.all(), [&](const BufferPools::Entry& each) {
    return each.ports != 0 &&
           rte_mempool_avail_count(each.pool.get()) < cached_buffers * workers_.running().size();
  });
  const bool dropped = std::exchange(drops_for_buffers_, drops) != drops;
  const auto change = short_of_buffers_.update(low || dropped, Alarm::Clock::now());
  if (change == Alarm::Change::raised) log::error("the packet buffers have run out");
  if (change == Alarm::Change::cleared) log::info("there are packet buffers again");
}

void HealthWatch::check_transmit(Port& port, bool was_up) {
  const PortStatus& status = port.status();
  // A link that is down has a line of its own.
  const bool full = port.take_refusal() && was_up && status.up;
  const auto change = full_queues_[&port].update(full, Alarm::Clock::now());
  if (change == Alarm::Change::raised) {
    log::warning("port {} drops packets: a transmit queue is full", status.name);
  }
  if (change == Alarm::Change::cleared) log::info("port {} has stopped dropping", status.name);
}

Health HealthWatch::health() const {
  Health health;
  for (const BufferPools::Entry& entry : pools_.all()) {
    const Pool& pool = entry.pool;
    const unsigned frame_size = rte_pktmbuf_data_room_size(pool.get()) - RTE_PKTMBUF_HEADROOM;
    health.pools.push_back(
        {node_of(*pool), frame_size, pool->size, rte_mempool_avail_count(pool.get())});
    health.buffers += pool->size;
    health.free_buffers += health.pools.back().free_buffers;
  }
  for (const auto& worker : workers_.running()) {
    const unsigned index = worker->parts().index;
    health.stalled.push_back(index < pulses_.size() &&
                             pulses_[index].checks_missed >= checks_until_stalled);
    health.workers.push_back({worker->numa_node(), pools_.index_of(worker->parts().pool)});
  }
  return health;
}

}  // namespace fourmap::dataplane
