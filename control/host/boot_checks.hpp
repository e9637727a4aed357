// Whether a PE that systemd runs will forward again after a reboot: the doctor's questions to
// systemd, to Debian's dpdk.service and to the network managers.
#pragma once

#include "control/host/config.hpp"
#include "dataplane/api/machine.hpp"

namespace fourmap::control::host {

/// What systemd says of fourmapd.service.
struct ServiceUnit {
  std::string user;
  bool enabled = false;
  bool active = false;
  bool has_raw_access = false;  ///< The capabilities that a device without an IOMMU needs.

  /// Nothing if systemd does not run the daemon with this config.
  static std::optional<ServiceUnit> find(const std::filesystem::path& config_file);
};

/// Each is something that a reboot would lose.
std::vector<dataplane::Fault> check_boot(const Config& config, const ServiceUnit& unit,
                                         const dataplane::MemoryPlan& plan);

}  // namespace fourmap::control::host
