// What sysfs says of a PCI device. It needs neither DPDK nor root, and any thread may ask.
#pragma once

#include "dataplane/api/machine.hpp"

namespace fourmap::dataplane {

class PciDevice {
 public:
  explicit PciDevice(std::string address, const std::filesystem::path& sysfs = "/sys");

  /// Why DPDK cannot open it now, if it cannot.
  [[nodiscard]] std::optional<Fault> check() const;

 private:
  std::string address_;
  std::filesystem::path directory_;
};

}  // namespace fourmap::dataplane
