// This folder wraps DPDK itself: the start of its environment abstraction layer (EAL), pools of
// packet buffers, and a guard for its memif driver. The EAL belongs to the process, and the main
// thread starts it. Any thread may make pools, and take and free buffers.
#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "net/result.hpp"

struct rte_mempool;

namespace fourmap::dataplane {

/// The defaults need no root, hugepages or devices, print nothing, and suit many processes at once.
struct EalOptions {
  bool hugepages = false;
  /// Without hugepages, all that DPDK may allocate. A page costs nothing until it is touched.
  std::size_t megabytes = 512;
  std::vector<std::string> pci_devices;  ///< No others are probed.
  bool telemetry = false;  ///< Opens DPDK's telemetry socket, under the file prefix `fourmap`.
  std::vector<std::string> arguments;  ///< Passed on as they are.
  /// Gets each warning and error of DPDK and its drivers, from any thread.
  std::function<void(std::string_view)> log;
};

/// DPDK starts once in a process: later calls return the first one's result. The calling thread
/// becomes the main lcore, and keeps its CPU affinity.
Result<> start_eal(const EalOptions& options = {});

/// The first error that DPDK logged on this thread since the last call, or else the text of the
/// error number `code`, of either sign.
std::string dpdk_error(int code);

struct PoolOptions {
  unsigned buffers = 4095;
  unsigned frame_size = 2048;  ///< Of each buffer, after the headroom.
  int numa_node = -1;          ///< Any.
  /// Keeps each buffer in one page, for devices. Otherwise they lie end to end.
  bool dma = false;
  /// That page is one of 4 KiB, even with hugepages. The buffer must be small enough.
  bool within_page = false;
  /// The buffers lie in memory of their own, which goes back to Linux with the pool. DPDK's heap
  /// cannot grow without hugepages. Its drivers can give no device or peer such a buffer.
  bool outside_heap = false;
};

struct PoolDeleter {
  void operator()(rte_mempool* pool) const;
};
using Pool = std::unique_ptr<rte_mempool, PoolDeleter>;

/// Needs a started EAL.
Result<Pool> make_pool(const PoolOptions& options = {});
/// Gives back the buffers that the calling thread has cached, of all pools.
void empty_thread_caches();
/// From its first buffer to its last.
std::span<std::uint8_t> memory_of(const rte_mempool& pool);
/// The NUMA node that its first buffer lies on, or -1 if Linux does not tell.
int node_of(const rte_mempool& pool);
/// True if a page of 4 KiB holds each of its buffers whole.
bool lies_within_pages(const rte_mempool& pool);

}  // namespace fourmap::dataplane
