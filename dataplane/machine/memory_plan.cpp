// The pools of packet buffers: which ports share one, where it lies, and how large it is.
#include <algorithm>
#include <set>

#include "dataplane/api/interface.hpp"
#include "dataplane/api/machine.hpp"
#include "dataplane/api/port_changes.hpp"
#include "dataplane/machine/sysfs.hpp"

namespace fourmap::dataplane {
namespace {

constexpr unsigned small_page = 4096;
/// For a worker's caches, the packets that it holds, reassembly, and the virtual interface.
constexpr unsigned spare_buffers = 3072;
/// For any other worker, which takes buffers to copy into what it sends.
constexpr unsigned cache_buffers = 512;
/// In the pool of one port: for a worker's cache, and the packets that it holds.
constexpr unsigned visitor_buffers = 768;
/// What the three rings of a `PuntInterface` hold.
constexpr unsigned punt_buffers = 1536;
constexpr std::size_t buffer_overhead = 384;  // The pool's header, the mbuf and the headroom.
/// The largest that leaves a buffer inside a page.
constexpr unsigned one_page_frame = 3584;
/// On each node: rings, and the state of DPDK and its drivers.
constexpr std::size_t other_megabytes = 64;
/// Of ordinary memory: the control plane, small tables, the XDP program's maps, and rings.
constexpr std::size_t daemon_megabytes = 48;

constexpr std::size_t round_up(std::size_t value, std::size_t unit) {
  return (value + unit - 1) / unit * unit;
}

/// What a port asks of the pools.
struct PortDemand {
  unsigned frame_size = 0;
  bool dma = false;
  bool within_page = false;
  bool own_pool_only = false;  ///< It copies what it sends from any other.
  unsigned queues = 0;         ///< Of each direction.
  unsigned devices = 1;        ///< The members of a bond each have all the queues.
  unsigned rx_buffers = 0;     ///< That one receive queue holds.
  /// The queues that get traffic, if that is known before the device is open.
  std::optional<unsigned> fed_queues;
};

unsigned frame_size_for(unsigned mtu) {
  // Ethernet with two tags and a CRC, and what XDP's headroom takes beyond DPDK's.
  constexpr unsigned overhead = 26 + 128;
  // ixgbe rounds a buffer down to whole kilobytes.
  return std::max<unsigned>(2048, round_up(mtu + overhead, 1024));
}

PortDemand demand_of(const PortOptions& port, const Interface& interface) {
  PortDemand demand{.frame_size = frame_size_for(interface.mtu),
                    .dma = may_use_zero_copy(port, interface),
                    .own_pool_only = true,
                    .queues = interface.rx_queues,
                    .rx_buffers = fill_buffers(port, interface),
                    .fed_queues = interface.fed_queues};
  if (interface.mtu <= one_page_mtu) {
    demand.frame_size = std::min(demand.frame_size, one_page_frame);
    demand.within_page = demand.dma;
  }
  return demand;
}

PortDemand demand_of(const PortOptions& port, unsigned workers) {
  if (const auto interface = find_interface(port.interface)) return demand_of(port, *interface);
  if (!port.interface.empty()) {  // If it comes, it will most likely be as this one.
    PortOptions copying = port;
    copying.xdp_mode = XdpMode::copy;
    return demand_of(copying, Interface{.mtu = port.mtu});
  }
  PortDemand demand{.frame_size = frame_size_for(port.mtu),
                    .queues = port.queues,
                    .devices = std::max<unsigned>(1, port.members.size()),
                    .rx_buffers = port.descriptors};
  bool is_nic = false;
  for (const auto& device : devices_of(port)) {
    is_nic |= device.is_pci() || device.is("net_bonding");
    demand.dma |= !device.is("net_memif") && !device.is("net_af_packet");
    const auto given = device.find("queues").value_or(device.find("qpairs").value_or(""));
    // A pcap device has a queue for each of its inputs.
    const auto inputs = std::ranges::count_if(
        device.arguments(), [](const auto& argument) { return argument.first.starts_with("rx_"); });
    demand.queues = std::max({demand.queues, sysfs::to_number(given, 1U), unsigned(inputs)});
    if (device.is("net_af_packet")) {
      demand.frame_size = std::max(demand.frame_size, packet_ring_frame(device, port.mtu));
    }
  }
  if (is_nic && port.queues == 0) demand.queues = std::max(demand.queues, workers);
  if (!is_nic) demand.fed_queues = demand.queues;
  return demand;
}

/// What the rings of software RSS can hold.
unsigned handover_buffers(const PortDemand& demand, unsigned workers) {
  // A NIC may leave some traffic on its first queue, and may have any number of queues.
  const unsigned others = workers - 1;
  const unsigned queues = std::min(workers, demand.fed_queues.value_or(0));
  const unsigned rings =
      demand.fed_queues ? queues * (workers - queues) : others + others * others / 4;
  return rings * handover_slots(workers);
}

/// A forwarded buffer stays in the transmit queue of any port until that needs the place.
unsigned transmit_buffers(const PortDemand& demand, const PortOptions& port, unsigned senders) {
  return demand.devices * std::min(demand.queues, senders) * port.descriptors;
}

/// What a port holds of its own pool.
unsigned port_buffers(const PortDemand& demand, const PortOptions& port, unsigned senders,
                      unsigned receivers) {
  return transmit_buffers(demand, port, senders) +
         demand.devices * demand.queues * demand.rx_buffers +
         (port.tap.empty() ? 0 : punt_buffers) +
         (port.software_rss ? handover_buffers(demand, receivers) : 0);
}

/// For the pool of ports whose node is unknown. All workers poll those, so it is a worker's node,
/// and if possible one that needs a pool anyway.
int home_node(const Placement& placement) {
  for (const PortPlace& port : placement.ports) {
    const int worker_node = placement.workers[port.workers.front()].numa_node;
    if (port.numa_node >= 0 && (worker_node < 0 || worker_node == port.numa_node)) {
      return port.numa_node;
    }
  }
  return placement.workers.front().numa_node;
}

/// The ports of a node share a pool, because an AF_XDP port copies what comes from another. But a
/// buffer for zero-copy must fit in a page, which one for a jumbo frame does not.
void choose_pools(MemoryPlan& plan, const std::vector<PortDemand>& demands) {
  std::vector<int> nodes;
  std::set<int> zero_copy_nodes;
  for (const PortPlace& port : plan.placement.ports) {
    const int node = port.numa_node >= 0 ? port.numa_node : home_node(plan.placement);
    if (demands[nodes.size()].within_page) zero_copy_nodes.insert(node);
    nodes.push_back(node);
  }
  for (std::size_t i = 0; i < demands.size(); ++i) {
    const bool within_page =
        zero_copy_nodes.contains(nodes[i]) && demands[i].frame_size <= one_page_frame;
    auto pool = std::ranges::find_if(plan.pools, [&](const PoolPlan& each) {
      return each.numa_node == nodes[i] && each.within_page == within_page;
    });
    if (pool == plan.pools.end()) {
      pool = plan.pools.insert(pool, {.numa_node = nodes[i], .within_page = within_page});
    }
    pool->frame_size = std::max(pool->frame_size, demands[i].frame_size);
    plan.pool_of_port.push_back(pool - plan.pools.begin());
  }
}

/// Of the pools of its ports, one on its own node, and of those the one with the largest buffers.
std::size_t pool_for_worker(const MemoryPlan& plan, unsigned worker) {
  const auto merit = [&](std::size_t port) {
    const PoolPlan& pool = plan.pools[plan.pool_of_port[port]];
    return std::tuple(std::ranges::count(plan.placement.ports[port].workers, worker),
                      pool.numa_node == plan.placement.workers[worker].numa_node, pool.frame_size);
  };
  std::size_t best = 0;
  for (std::size_t port = 1; port < plan.pool_of_port.size(); ++port) {
    if (merit(port) > merit(best)) best = port;
  }
  return plan.pool_of_port[best];
}

void size_pool(MemoryPlan& plan, std::size_t index, const Options& options,
               const std::vector<PortDemand>& demands) {
  PoolPlan& pool = plan.pools[index];
  std::set<unsigned> users;
  for (std::size_t i = 0; i < demands.size(); ++i) {
    const auto& workers = plan.placement.ports[i].workers;
    if (plan.pool_of_port[i] == index) users.insert(workers.begin(), workers.end());
  }
  pool.buffers = spare_buffers * users.size() + cache_buffers * (options.workers - users.size());
  pool.dma = plan.hugepages;
  for (std::size_t i = 0; i < demands.size(); ++i) {
    const PortDemand& demand = demands[i];
    const PortOptions& port = options.ports[i];
    const bool own = plan.pool_of_port[i] == index;
    if (!own && demand.own_pool_only) continue;
    pool.dma |= demand.dma;
    pool.buffers += own ? plan.buffers_of_port[i] : transmit_buffers(demand, port, users.size());
  }
}

std::size_t bytes_of(const PoolPlan& pool, bool hugepages) {
  const bool packed = hugepages && !pool.within_page;
  return pool.buffers * round_up(pool.frame_size + buffer_overhead, packed ? 64 : small_page);
}

}  // namespace

std::size_t PoolPlan::megabytes() const {
  const std::size_t size = round_up(frame_size + buffer_overhead, dma ? small_page : 64);
  return round_up(buffers * size, 1 << 20) >> 20;
}

std::size_t MemoryPlan::ordinary_megabytes() const {
  std::size_t total = daemon_megabytes;
  for (const PoolPlan& pool : pools) total += hugepages ? 0 : pool.megabytes();
  return total;
}

bool may_use_zero_copy(const PortOptions& port, const Interface& interface) {
  return port.xdp_mode == XdpMode::automatic && interface.driver != "veth" &&
         interface.driver != "bonding";
}

unsigned fill_buffers(const PortOptions& port, const Interface& interface) {
  return port.descriptors + (may_use_zero_copy(port, interface) ? interface.rx_descriptors : 0);
}

PortMemory Machine::plan_port(const Options& options, const PortOptions& port,
                              bool hugepages) const {
  const PortDemand demand = demand_of(port, options.workers);
  // With more workers than at start, the rings of software RSS are shorter.
  const unsigned buffers = port_buffers(demand, port, options.workers, options.at_start.workers);
  return {buffers,
          {.numa_node = node_to_plan(numa_node(port)),
           .buffers = buffers + visitor_buffers * options.most_workers(),
           .frame_size = demand.frame_size,
           .dma = hugepages || demand.dma,
           .within_page = demand.within_page}};
}

MemoryPlan Machine::plan_memory(const Options& options) const {
  MemoryPlan plan{.hugepages = options.hugepages.value_or(has_pci_device(options)),
                  .placement = place(options)};
  if (options.ports.empty()) return plan;
  std::vector<PortDemand> demands;
  demands.reserve(options.ports.size());
  for (const auto& port : options.ports) {
    const std::size_t receivers = plan.placement.ports[demands.size()].workers.size();
    demands.push_back(demand_of(port, options.workers));
    plan.buffers_of_port.push_back(port_buffers(demands.back(), port, options.workers, receivers));
  }
  choose_pools(plan, demands);
  for (unsigned worker = 0; worker < options.workers; ++worker) {
    plan.pool_of_worker.push_back(pool_for_worker(plan, worker));
  }

  std::map<int, std::size_t> bytes_of_node;
  for (std::size_t index = 0; index < plan.pools.size(); ++index) {
    size_pool(plan, index, options, demands);
    bytes_of_node[plan.pools[index].numa_node] += bytes_of(plan.pools[index], plan.hugepages);
  }
  // A driver keeps its state on its device's node, which for a bond's member may have no pool.
  for (const auto& port : options.ports) {
    for (const auto& member : port.members) {
      const int node = node_to_plan(numa_node(PortOptions{.device = member}));
      if (node >= 0) bytes_of_node.try_emplace(node);
    }
  }
  for (const auto& [node, bytes] : bytes_of_node) {
    plan.megabytes_of_node[node] = round_up(((bytes + bytes / 8) >> 20) + other_megabytes, 64);
    plan.megabytes += plan.megabytes_of_node[node];
  }
  return plan;
}

}  // namespace fourmap::dataplane
