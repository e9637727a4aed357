// What the machine has, and whether it is enough for a set of options. The daemon refuses to start
// on these faults and `doctor` lists them, in the same words.
//
// The folder `machine` implements this, `interface.hpp` and `device_string.hpp`. It only asks sysfs
// and the kernel, keeps nothing, and needs neither DPDK nor root. Any thread may call it.
#pragma once

#include <algorithm>
#include <bit>
#include <filesystem>
#include <map>

#include "dataplane/api/device_string.hpp"
#include "dataplane/api/options.hpp"

namespace fourmap::dataplane {

struct Interface;
struct MemoryLimit;

struct Fault {
  std::string cause;
  std::string fix;

  [[nodiscard]] std::string to_string() const { return cause + "; to fix it: " + fix; }
};

// In a plan, the node -1 is any. So are all on a machine that has only one.
struct WorkerPlace {
  int numa_node = -1;
  std::vector<unsigned> cores;  ///< None leaves it to the scheduler.
};

struct PortPlace {
  int numa_node = -1;
  /// Those on its node, or else all. Its receive queues are dealt out to them in this order.
  std::vector<unsigned> workers;
};

struct Placement {
  std::vector<WorkerPlace> workers;
  std::vector<PortPlace> ports;

  [[nodiscard]] bool has_port(unsigned worker) const;
  [[nodiscard]] unsigned worker_of_virtual_port() const {
    return ports.front().workers[ports.size() % ports.front().workers.size()];
  }
};

/// Packet buffers that lie on one NUMA node.
struct PoolPlan {
  int numa_node = -1;
  unsigned buffers = 0;
  unsigned frame_size = 0;
  /// A device may reach the buffers, so none may cross a page. Otherwise they lie end to end, and
  /// take fewer pages and TLB entries.
  bool dma = false;
  /// For zero-copy AF_XDP, none may cross a page of 4 KiB, even inside a hugepage.
  bool within_page = false;

  /// In ordinary pages, once each buffer has been used.
  [[nodiscard]] std::size_t megabytes() const;
};

struct MemoryPlan {
  bool hugepages = false;
  Placement placement;
  std::vector<PoolPlan> pools;
  std::vector<std::size_t> pool_of_port;
  std::vector<unsigned> buffers_of_port;    ///< What its pool has for it alone.
  std::vector<std::size_t> pool_of_worker;  ///< For the packets that it makes.
  std::map<int, std::size_t> megabytes_of_node;
  std::size_t megabytes = 0;  ///< Of all nodes.

  /// What a daemon with these pools and few rules comes to use, beside hugepages.
  [[nodiscard]] std::size_t ordinary_megabytes() const;
};

/// For a port that is opened after start.
struct PortMemory {
  unsigned buffers = 0;  ///< What it needs of a pool that has room for the workers.
  PoolPlan own_pool;     ///< If there is no such pool.
};

/// The port's device and the members of its bond. None for a Linux interface.
std::vector<DeviceString> devices_of(const PortOptions& port);
/// The size of the frames in an AF_PACKET ring that holds packets of `mtu` bytes.
unsigned packet_ring_frame(const DeviceString& device, unsigned mtu);
bool may_use_zero_copy(const PortOptions& port, const Interface& interface);
/// The buffers that each AF_XDP socket gives the kernel to receive into. With zero-copy the driver
/// first fills its own ring from them, and ice takes none unless there are enough for all of it.
unsigned fill_buffers(const PortOptions& port, const Interface& interface);
/// The size of a ring of software RSS. Each carries one worker's share of a queue.
constexpr unsigned handover_slots(unsigned workers) {
  return std::clamp(std::bit_floor(4096 / workers), 64U, 1024U);
}

class Machine {
 public:
  /// By default with the cores that the calling thread may use.
  explicit Machine(std::filesystem::path sysfs = "/sys", std::vector<unsigned> usable_cores = {});

  [[nodiscard]] std::optional<Fault> check_cores(const Options& options) const;
  /// With `restarting`, those in use count as free: they are taken for the running daemon's.
  [[nodiscard]] std::optional<Fault> check_hugepages(const MemoryPlan& plan,
                                                     bool restarting = false) const;
  /// Whether the cgroup's limits leave so much. `check_hugepages` asks the first too.
  [[nodiscard]] std::optional<Fault> check_hugepage_limit(std::size_t megabytes,
                                                          bool restarting = false) const;
  [[nodiscard]] std::optional<Fault> check_memory(std::size_t megabytes,
                                                  bool restarting = false) const;
  /// A CPU quota that the daemon can use up. It is no reason not to run, but no worker may spin.
  [[nodiscard]] std::optional<Fault> check_quota(const Options& options) const;
  [[nodiscard]] std::optional<Fault> check_port(const PortOptions& port) const;
  /// What keeps the daemon from starting, or from taking these options while it has `running`. A
  /// missing interface does not: its AF_XDP port is down.
  [[nodiscard]] std::optional<Fault> check_to_run(const Options& options,
                                                  const Options& running = {}) const;
  /// What only costs speed: a port that has no worker on its node, and a worker that has no port.
  [[nodiscard]] std::vector<Fault> check_placement(const Options& options) const;

  /// A usable core for each worker of options that list none. None if there are too few, or if a
  /// CPU quota shows that they are shared.
  [[nodiscard]] std::vector<unsigned> choose_cores(const Options& options) const;
  [[nodiscard]] Placement place(const Options& options) const;
  [[nodiscard]] MemoryPlan plan_memory(const Options& options) const;
  [[nodiscard]] PortMemory plan_port(const Options& options, const PortOptions& port,
                                     bool hugepages) const;
  [[nodiscard]] std::vector<unsigned> online_cores() const;
  [[nodiscard]] const std::vector<unsigned>& usable_cores() const { return usable_cores_; }
  /// -1 if it is unknown.
  [[nodiscard]] int numa_node(const PortOptions& port) const;
  [[nodiscard]] int numa_node(unsigned core) const;

 private:
  /// `node`, or -1 if that makes no difference or DPDK could not allocate there.
  [[nodiscard]] int node_to_plan(int node) const;
  static Fault past_limit(const MemoryLimit& limit, std::size_t megabytes, std::string_view kind);

  std::filesystem::path sysfs_;
  std::vector<unsigned> usable_cores_;
};

}  // namespace fourmap::dataplane
