// All that the data plane has for one port number: the port, its interface to Linux, its place in a
// pool, and who receives on it.
#pragma once

#include "dataplane/ports/absent_port.hpp"
#include "dataplane/runtime/buffer_pools.hpp"
#include "dataplane/worker/assignment.hpp"

namespace fourmap::dataplane {

class Steering;

struct PortSlot {
  /// What was counted by the ports and receptions that the slot had before.
  struct Counts {
    PortCounters frames;
    std::uint64_t handed_over = 0;
    std::uint64_t lost = 0;

    void add(const Reception* spreading);
  };

  /// `steering` is for an AF_XDP port. May take seconds.
  static Result<PortSlot> open(const PortOptions& options, BufferPools::Lease lease,
                               unsigned workers, Steering* steering, HandedPort* handed);
  static Result<PortSlot> open_virtual(const Options& options, rte_mempool* pool,
                                       const PuntThread& punt_thread, HandedPort* handed);
  static PortSlot absent(const PortOptions& options, std::string fault,
                         AbsentPort::Clock::time_point retry);

  [[nodiscard]] bool is_open() const { return lease.pool != nullptr; }
  /// With `earlier`.
  [[nodiscard]] Counts counts() const;
  [[nodiscard]] PortStatus status() const;

  PortOptions options;
  bool is_virtual = false;
  bool reaches_buffers = false;
  bool was_displaced = false;  ///< A change has closed its port, and has not opened it again.
  BufferPools::Lease lease;
  std::unique_ptr<PuntInterface> punt;
  std::unique_ptr<Port> port;
  std::vector<TimeoutMutex> tx_locks;
  std::shared_ptr<Reception> reception;
  std::shared_ptr<Reception> former_reception;  ///< Until the workers have left it.
  Counts earlier;
};

/// True if a device or a peer reads the very buffers that the port sends, and keeps them a while.
bool device_reaches_buffers(const PortOptions& port);

}  // namespace fourmap::dataplane
