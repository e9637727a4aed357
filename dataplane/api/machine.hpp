// What the machine has, and whether it is enough for a set of options. The daemon refuses to start
// on these faults and `doctor` lists them, in the same words.
//
// The folder `machine` implements this, `interface.hpp` and `device_string.hpp`. It only asks sysfs
// and the kernel, keeps nothing, and needs neither DPDK nor root. Any thread may call it.
#pragma once

#include <filesystem>

#include "dataplane/api/device_string.hpp"
#include "dataplane/api/options.hpp"

namespace fourmap::dataplane {

struct Fault {
  std::string cause;
  std::string fix;

  [[nodiscard]] std::string to_string() const { return cause + "; to fix it: " + fix; }
};

/// Packet buffers that lie on one NUMA node.
struct PoolPlan {
  int numa_node = -1;
  unsigned buffers = 0;
};

struct MemoryPlan {
  bool hugepages = false;
  /// A device may reach the buffers, so none may cross a page. Otherwise they lie end to end, and
  /// take fewer pages and TLB entries.
  bool dma = false;
  unsigned frame_size = 0;
  std::vector<PoolPlan> pools;
  std::vector<std::size_t> pool_of_port;
  std::size_t megabytes = 0;
};

/// The port's device and the members of its bond. None for a Linux interface.
std::vector<DeviceString> devices_of(const PortOptions& port);
/// The size of the frames in an AF_PACKET ring that holds packets of `mtu` bytes.
unsigned packet_ring_frame(const DeviceString& device, unsigned mtu);

class Machine {
 public:
  explicit Machine(std::filesystem::path sysfs = "/sys") : sysfs_(std::move(sysfs)) {}

  [[nodiscard]] std::optional<Fault> check_cores(const Options& options) const;
  [[nodiscard]] std::optional<Fault> check_hugepages(const MemoryPlan& plan) const;
  [[nodiscard]] std::optional<Fault> check_port(const PortOptions& port) const;

  [[nodiscard]] MemoryPlan plan_memory(const Options& options) const;
  [[nodiscard]] std::vector<unsigned> online_cores() const;
  /// -1 if it is unknown.
  [[nodiscard]] int numa_node(const PortOptions& port) const;
  [[nodiscard]] int numa_node(unsigned core) const;
  /// Of every page size. `counter` is `free_hugepages` or `nr_hugepages`.
  [[nodiscard]] std::size_t hugepage_megabytes(std::string_view counter) const;

 private:
  std::filesystem::path sysfs_;
};

}  // namespace fourmap::dataplane
