// Notices stalled workers, full transmit queues and empty pools, and logs each such event once.
#pragma once

#include <map>

#include "dataplane/dpdk/eal.hpp"
#include "dataplane/runtime/alarm.hpp"
#include "dataplane/worker/worker_thread.hpp"

namespace fourmap::dataplane {

/// For the control thread, which calls each check five times a second.
class HealthWatch {
 public:
  using Workers = std::vector<std::unique_ptr<WorkerThread>>;

  HealthWatch(const Workers& workers, const std::vector<Pool>& pools)
      : workers_(workers), pools_(pools) {}

  void check_workers();
  void check_buffers();
  void check_transmit(Port& port, bool was_up);

  [[nodiscard]] Health health() const;

 private:
  struct Pulse {
    std::uint64_t polls = 0;
    unsigned checks_missed = 0;
  };

  const Workers& workers_;
  const std::vector<Pool>& pools_;
  std::vector<Pulse> pulses_;  ///< By worker.
  std::uint64_t drops_for_buffers_ = 0;
  Alarm short_of_buffers_;
  std::map<const Port*, Alarm> full_queues_;
};

}  // namespace fourmap::dataplane
