#include "dataplane/api/interface.hpp"
#include "dataplane/api/machine.hpp"
#include "dataplane/api/pci.hpp"
#include "dataplane/api/port_changes.hpp"

namespace fourmap::dataplane {
namespace {

Fault no_interface(const std::string& name) {
  return {fmt::format("there is no interface \"{}\"", net::printable(name)),
          "use a name that `ip link` lists"};
}

std::optional<Fault> check_late_opening(const PortOptions& port,
                                        const std::filesystem::path& root) {
  for (const DeviceString& device : devices_of(port)) {
    // DPDK's driver then listens itself, and its probe waits for the peer.
    if (!port.members.empty() && device.is("net_virtio_user") && device.listening_path()) {
      return Fault{"as a bond's member, virtio-user with server=1 would hold up all reloads",
                   "let the peer listen, or restart"};
    }
    if (!device.is_pci()) continue;
    if (const PciDevice pci(device.name(), root); pci.opens_only_at_start()) {
      return Fault{
          fmt::format("opening {} on {} takes privileges that the daemon has only as it starts",
                      device.name(), pci.driver()),
          "restart"};
    }
  }
  return std::nullopt;
}

}  // namespace

/// A PCI device is not checked here, as the daemon starts without it.
std::optional<Fault> Machine::check_port(const PortOptions& port) const {
  if (!port.interface.empty()) {
    const auto interface = find_interface(port.interface);
    if (!interface) return no_interface(port.interface);
    if (!interface->ethernet) {
      return Fault{fmt::format("{} is not an Ethernet interface", port.interface), "name another"};
    }
  }
  for (const auto& device : devices_of(port)) {
    if (const auto name = device.find("iface"); name && device.is("net_af_packet")) {
      if (!find_interface(*name)) return no_interface(*name);
    }
  }
  return std::nullopt;
}

std::optional<Fault> Machine::check_to_run(const Options& options, const Options& running) const {
  if (options.ports.empty()) return Fault{"there is no port to forward on", "add a [[port]]"};
  const auto workers_of = [](const Options& each) {
    return std::tie(each.workers, each.cores, each.poll);
  };
  if (running.ports.empty() || workers_of(options) != workers_of(running)) {
    if (auto fault = check_cores(options)) return fault;
  }
  for (const PortOptions& port : options.ports) {
    const PortOptions* const before = find_port(running, port.number);
    if (before != nullptr && keys_that_reopen(*before, port).empty()) continue;
    if (!port.interface.empty() && !find_link(port.interface)) continue;
    auto fault = check_port(port);
    if (!fault && !running.ports.empty()) fault = check_late_opening(port, sysfs_.parent_path());
    if (fault) return Fault{fmt::format("port {}: {}", port.name, fault->cause), fault->fix};
  }
  return std::nullopt;
}

}  // namespace fourmap::dataplane
