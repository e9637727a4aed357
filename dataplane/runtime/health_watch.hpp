// Notices stalled workers, full transmit queues and empty pools, and logs each such event once.
#pragma once

#include <map>

#include "dataplane/runtime/alarm.hpp"
#include "dataplane/runtime/buffer_pools.hpp"
#include "dataplane/runtime/worker_set.hpp"

namespace fourmap::dataplane {

/// For the control thread, which calls each check five times a second.
class HealthWatch {
 public:
  HealthWatch(const WorkerSet& workers, const BufferPools& pools)
      : workers_(workers), pools_(pools) {}

  void check_workers();
  void check_buffers();
  void check_transmit(Port& port, bool was_up);
  void forget(const Port& port) { full_queues_.erase(&port); }

  /// Without what concerns ports and tables.
  [[nodiscard]] Health health() const;

 private:
  struct Pulse {
    std::uint64_t polls = 0;
    unsigned checks_missed = 0;
  };

  const WorkerSet& workers_;
  const BufferPools& pools_;
  std::vector<Pulse> pulses_;  ///< By worker.
  std::uint64_t drops_for_buffers_ = 0;
  Alarm short_of_buffers_;
  std::map<const Port*, Alarm> full_queues_;
};

}  // namespace fourmap::dataplane
