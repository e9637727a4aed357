#include "dataplane/api/machine.hpp"

#include <algorithm>
#include <charconv>
#include <fstream>

#include "dataplane/api/interface.hpp"
#include "io/cores.hpp"

namespace fourmap::dataplane {
namespace {

namespace fs = std::filesystem;

constexpr unsigned page = 4096;
/// For a worker's caches, the packets that it holds, reassembly, and the virtual interface.
constexpr unsigned spare_buffers = 3072;
/// What the three rings of a `PuntInterface` hold.
constexpr unsigned punt_buffers = 1536;
/// Unpinned workers that sleep may share a core, up to a point.
constexpr unsigned most_workers_per_core = 2;

constexpr std::size_t round_up(std::size_t value, std::size_t unit) {
  return (value + unit - 1) / unit * unit;
}

template <class T>
T to_number(std::string_view text, T fallback) {
  std::from_chars(text.begin(), text.end(), fallback);
  return fallback;
}

template <class T>
T read_number(const fs::path& file, T fallback) {
  std::string word;
  std::ifstream(file) >> word;
  return to_number(word, fallback);
}

/// The queues of which each holds a ring of buffers.
unsigned most_queues(const PortOptions& port, unsigned workers) {
  if (const auto interface = find_interface(port.interface)) return interface->rx_queues;
  unsigned queues = 0;
  for (const auto& device : devices_of(port)) {
    const auto given = device.find("queues").value_or(device.find("qpairs").value_or(""));
    queues += std::max({port.queues, workers, to_number(given, 1U)});
  }
  return queues;
}

unsigned frame_size(const PortOptions& port) {
  const auto interface = find_interface(port.interface);
  // Ethernet with two tags and a CRC, and what XDP's headroom takes beyond DPDK's.
  constexpr unsigned overhead = 26 + 128;
  unsigned size = (interface ? interface->mtu : port.mtu) + overhead;
  for (const auto& device : devices_of(port)) {
    if (device.is("net_af_packet")) size = std::max(size, packet_ring_frame(device, port.mtu));
  }
  return round_up(size, 1024);  // ixgbe rounds a buffer down to whole kilobytes.
}

bool may_use_dma(const PortOptions& port) {
  if (const auto interface = find_interface(port.interface)) {
    return port.xdp_mode == XdpMode::automatic && interface->driver != "veth";
  }
  return std::ranges::any_of(devices_of(port), [](const DeviceString& device) {
    return !device.is("net_memif") && !device.is("net_af_packet");
  });
}

}  // namespace

std::vector<DeviceString> devices_of(const PortOptions& port) {
  std::vector<DeviceString> devices;
  if (auto device = DeviceString::parse(port.device)) devices.push_back(*std::move(device));
  for (const auto& member : port.members) {
    if (auto device = DeviceString::parse(member)) devices.push_back(*std::move(device));
  }
  return devices;
}

unsigned packet_ring_frame(const DeviceString& device, unsigned mtu) {
  constexpr unsigned ring_and_ethernet_headers = 96;
  return to_number(device.find("framesz").value_or(""),
                   std::max(2048U, std::bit_ceil(mtu + ring_and_ethernet_headers)));
}

std::vector<unsigned> Machine::online_cores() const {
  std::vector<unsigned> cores;
  std::ifstream file(sysfs_ / "devices/system/cpu/online");
  for (std::string range; std::getline(file, range, ',');) {
    const unsigned first = to_number(range, 0U);
    const unsigned last = to_number(std::string_view(range).substr(range.find('-') + 1), first);
    for (unsigned core = first; core <= last; ++core) cores.push_back(core);
  }
  return cores;
}

std::optional<Fault> Machine::check_cores(const Options& options) const {
  const auto online = online_cores();
  for (const unsigned core : options.cores) {
    if (!online.empty() && !std::ranges::binary_search(online, core)) {
      return Fault{fmt::format("core {} is not among this machine's {} cores", core, online.size()),
                   "set dataplane.cores to cores that `lscpu -e` lists"};
    }
  }
  const std::size_t usable = io::usable_cores().size();
  const std::size_t most = usable * (options.poll == Poll::always ? 1 : most_workers_per_core);
  if (options.cores.empty() && options.workers > most) {
    return Fault{fmt::format("too few cores: {} workers on {}", options.workers, usable),
                 fmt::format("set dataplane.workers to {} or fewer", usable)};
  }
  return std::nullopt;
}

std::size_t Machine::hugepage_megabytes(std::string_view counter) const {
  std::size_t kilobytes = 0;
  std::error_code ignored;
  for (const auto& size : fs::directory_iterator(sysfs_ / "kernel/mm/hugepages", ignored)) {
    const std::string name = size.path().filename();  // hugepages-2048kB
    kilobytes += to_number<std::size_t>(name.substr(name.find('-') + 1), 0) *
                 read_number<std::size_t>(size.path() / counter, 0);
  }
  return kilobytes / 1024;
}

std::optional<Fault> Machine::check_hugepages(const MemoryPlan& plan) const {
  const std::size_t free = hugepage_megabytes("free_hugepages");
  if (!plan.hugepages || free >= plan.megabytes) return std::nullopt;
  // Linux spreads the pages evenly over the nodes, and all may be needed on one.
  std::size_t nodes = 1;
  while (fs::exists(sysfs_ / fmt::format("devices/system/node/node{}", nodes))) ++nodes;
  const std::size_t used = hugepage_megabytes("nr_hugepages") - free;
  return Fault{
      fmt::format("{} MB of hugepages are needed, and {} MB are free", plan.megabytes, free),
      fmt::format("sysctl vm.nr_hugepages={}", (used + nodes * plan.megabytes) / 2)};
}

int Machine::numa_node(const PortOptions& port) const {
  const auto interface = find_interface(port.interface);
  std::string address = interface ? interface->bus_address : "";
  for (const auto& device : devices_of(port)) {
    if (device.is_pci() && address.empty()) address = device.name();
  }
  return address.empty() ? -1 : read_number(sysfs_ / "bus/pci/devices" / address / "numa_node", -1);
}

int Machine::numa_node(unsigned core) const {
  std::error_code ignored;
  const fs::path directory = sysfs_ / fmt::format("devices/system/cpu/cpu{}", core);
  for (const auto& entry : fs::directory_iterator(directory, ignored)) {
    const std::string name = entry.path().filename();
    if (name.starts_with("node")) return to_number(name.substr(4), -1);
  }
  return -1;
}

MemoryPlan Machine::plan_memory(const Options& options) const {
  const bool pci = std::ranges::any_of(options.ports, [](const PortOptions& port) {
    return std::ranges::any_of(devices_of(port), &DeviceString::is_pci);
  });
  MemoryPlan plan{.hugepages = options.hugepages.value_or(pci), .frame_size = 2048};
  plan.dma = plan.hugepages || std::ranges::any_of(options.ports, may_use_dma);
  for (const auto& port : options.ports) {
    const int node = plan.hugepages ? numa_node(port) : -1;
    auto pool = std::ranges::find(plan.pools, node, &PoolPlan::numa_node);
    if (pool == plan.pools.end()) {
      pool = plan.pools.insert(pool, {node, spare_buffers * options.workers});
    }
    pool->buffers += 2 * port.descriptors * most_queues(port, options.workers);
    if (!port.tap.empty()) pool->buffers += punt_buffers;
    plan.pool_of_port.push_back(pool - plan.pools.begin());
    plan.frame_size = std::max(plan.frame_size, frame_size(port));
  }

  constexpr std::size_t buffer_overhead = 384;  // The pool's header, the mbuf and the headroom.
  constexpr std::size_t other_megabytes = 64;   // Rings, and the state of DPDK and its drivers.
  const std::size_t each = round_up(plan.frame_size + buffer_overhead, plan.hugepages ? 64 : page);
  std::size_t bytes = 0;
  for (const auto& pool : plan.pools) bytes += pool.buffers * each;
  plan.megabytes = round_up(((bytes + bytes / 8) >> 20) + other_megabytes, 64);
  return plan;
}

}  // namespace fourmap::dataplane
