#include "dataplane/api/interface.hpp"
#include "dataplane/api/machine.hpp"
#include "dataplane/api/port_changes.hpp"

namespace fourmap::dataplane {
namespace {

Fault no_interface(const std::string& name) {
  return {fmt::format("there is no interface \"{}\"", net::printable(name)),
          "use a name that `ip link` lists"};
}

bool opens_with_its_peer(const DeviceString& device) {
  return device.is("net_virtio_user") && device.listening_path();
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
    if (!running.ports.empty() && std::ranges::any_of(devices_of(port), opens_with_its_peer)) {
      return Fault{fmt::format("port {}: virtio-user with server=1 opens only when its peer "
                               "connects, and no other reload could run until then",
                               port.name),
                   "let the peer listen, or restart"};
    }
    if (!port.interface.empty() && !find_link(port.interface)) continue;
    if (const auto fault = check_port(port)) {
      return Fault{fmt::format("port {}: {}", port.name, fault->cause), fault->fix};
    }
  }
  return std::nullopt;
}

}  // namespace fourmap::dataplane
