// Makes the config's PCI devices ready for a daemon that has dropped its privileges. Debian's
// dpdk.service binds them at boot, and nothing does when one is plugged in later.
#pragma once

#include <map>

#include "control/host/config.hpp"
#include "dataplane/api/pci.hpp"

namespace fourmap::control::host {

inline constexpr const char* boot_bindings_file = "/etc/dpdk/interfaces";
/// As whom our unit runs the daemon.
inline constexpr const char* service_user = "fourmap";

/// The drivers that dpdk.service binds, by PCI address.
std::map<std::string, std::string> boot_bindings(const std::filesystem::path& file);

std::vector<dataplane::PciDevice> pci_devices_of(const dataplane::PortOptions& port);

/// Binds each device of the config that `boot_bindings_file` lists, and lets the daemon's user open
/// it. With `only`, that device alone. Needs root, and says what it does.
Result<> claim_devices(const Config& config, const std::string& only,
                       const std::function<void(const std::string&)>& say);

}  // namespace fourmap::control::host
