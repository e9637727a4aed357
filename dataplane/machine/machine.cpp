#include "dataplane/api/machine.hpp"

#include <algorithm>

#include "dataplane/api/interface.hpp"
#include "dataplane/machine/sysfs.hpp"
#include "io/cores.hpp"

namespace fourmap::dataplane {
namespace {

/// Unpinned workers that sleep may share a core, up to a point.
constexpr unsigned most_workers_per_core = 2;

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
  return sysfs::to_number(device.find("framesz").value_or(""),
                          std::max(2048U, std::bit_ceil(mtu + ring_and_ethernet_headers)));
}

Machine::Machine(std::filesystem::path sysfs, std::vector<unsigned> usable_cores)
    : sysfs_(std::move(sysfs)),
      usable_cores_(usable_cores.empty() ? io::usable_cores() : std::move(usable_cores)) {}

std::vector<unsigned> Machine::online_cores() const {
  return sysfs::read_list(sysfs_ / "devices/system/cpu/online");
}

std::optional<Fault> Machine::check_cores(const Options& options) const {
  const auto online = online_cores();
  for (const unsigned core : options.cores) {
    if (!online.empty() && !std::ranges::binary_search(online, core)) {
      return Fault{fmt::format("core {} is not among this machine's {} cores", core, online.size()),
                   "set dataplane.cores to cores that `lscpu -e` lists"};
    }
  }
  const std::size_t usable = usable_cores_.size();
  const std::size_t most = usable * (options.poll == Poll::always ? 1 : most_workers_per_core);
  if (options.cores.empty() && options.workers > most) {
    return Fault{fmt::format("too few cores: {} workers on {}", options.workers, usable),
                 fmt::format("set dataplane.workers to {} or fewer", usable)};
  }
  return std::nullopt;
}

int Machine::numa_node(const PortOptions& port) const {
  const auto interface = find_interface(port.interface);
  std::string address = interface ? interface->bus_address : "";
  for (const auto& device : devices_of(port)) {
    if (device.is_pci() && address.empty()) address = device.name();
  }
  if (address.empty()) return -1;
  return sysfs::read_number(sysfs_ / "bus/pci/devices" / address / "numa_node", -1);
}

int Machine::numa_node(unsigned core) const {
  const auto nodes =
      sysfs::names_after(sysfs_ / fmt::format("devices/system/cpu/cpu{}", core), "node");
  return nodes.empty() ? -1 : sysfs::to_number(nodes.front(), -1);
}

int Machine::node_to_plan(int node) const {
  // DPDK knows only the nodes that have cores.
  std::vector<unsigned> nodes;
  std::ranges::set_intersection(sysfs::read_list(sysfs_ / "devices/system/node/has_cpu"),
                                sysfs::read_list(sysfs_ / "devices/system/node/has_memory"),
                                std::back_inserter(nodes));
  const bool usable = node >= 0 && std::ranges::binary_search(nodes, static_cast<unsigned>(node));
  return usable && nodes.size() > 1 ? node : -1;
}

}  // namespace fourmap::dataplane
