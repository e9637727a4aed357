#include "dataplane/api/interface.hpp"
#include "dataplane/api/machine.hpp"

namespace fourmap::dataplane {
namespace {

Fault no_interface(const std::string& name) {
  return {fmt::format("there is no interface \"{}\"", net::printable(name)),
          "use a name that `ip link` lists"};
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

}  // namespace fourmap::dataplane
