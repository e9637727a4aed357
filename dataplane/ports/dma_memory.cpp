#include "dataplane/ports/dma_memory.hpp"

#include <fmt/ranges.h>
#include <sys/resource.h>

#include "dataplane/api/pci.hpp"

namespace fourmap::dataplane {

std::vector<std::string> provide_for_late_dma(const Options& options, const MemoryPlan& plan) {
  bool pci = false;
  // The bonding driver aborts the process if it gets no memory. Without an IOMMU, a new page is of
  // no use, as only CAP_SYS_ADMIN may read its physical address.
  bool needs_reserve = false;
  for (const PortOptions& port : options.ports) {
    for (const DeviceString& device : devices_of(port)) {
      if (!device.is_pci()) continue;
      pci = true;
      needs_reserve |= !port.members.empty() || PciDevice(device.name()).lacks_iommu();
    }
  }
  // Without CAP_IPC_LOCK, VFIO counts what it maps against this limit. Our unit lifts it too.
  const rlimit unlimited{RLIM_INFINITY, RLIM_INFINITY};
  if (pci) setrlimit(RLIMIT_MEMLOCK, &unlimited);

  const auto sets_memory = [](const std::string& argument) {
    return argument.starts_with("-m") || argument.starts_with("--socket-") ||
           argument.starts_with("--numa-");
  };
  if (!plan.hugepages || !needs_reserve ||
      std::ranges::any_of(options.eal_arguments, sets_memory)) {
    return {};
  }
  // DPDK takes this much at start, and never gives it back.
  const int last_node = plan.megabytes_of_node.rbegin()->first;
  if (last_node < 0) return {"-m", std::to_string(plan.megabytes)};
  std::vector<std::size_t> megabytes(last_node + 1);
  for (const auto& [node, needed] : plan.megabytes_of_node) {
    if (node >= 0) megabytes[node] = needed;
  }
  return {fmt::format("--socket-mem={}", fmt::join(megabytes, ","))};
}

}  // namespace fourmap::dataplane
