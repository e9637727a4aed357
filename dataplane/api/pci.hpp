// What sysfs says of a PCI device. It needs neither DPDK nor root, and any thread may ask.
#pragma once

#include "dataplane/api/machine.hpp"

namespace fourmap::dataplane {

class PciDevice {
 public:
  /// `root` holds `sys` and `dev`.
  explicit PciDevice(std::string address, const std::filesystem::path& root = "/");

  /// It must be there, with a driver that DPDK can use.
  [[nodiscard]] std::optional<Fault> check() const;
  /// Whether this thread may open its VFIO group.
  [[nodiscard]] std::optional<Fault> check_access() const;

  [[nodiscard]] const std::string& address() const { return address_; }
  [[nodiscard]] const std::filesystem::path& directory() const { return directory_; }
  /// Empty if it has none.
  [[nodiscard]] std::string driver() const;
  /// NVIDIA's and Microsoft's devices keep their kernel driver.
  [[nodiscard]] bool shares_kernel_driver() const;
  /// The file of its VFIO group, while it is bound to vfio-pci.
  [[nodiscard]] std::optional<std::filesystem::path> vfio_file() const;
  /// True if DPDK must give it physical addresses: with UIO, or with VFIO in its no-IOMMU mode.
  [[nodiscard]] bool lacks_iommu() const;
  /// Opening it takes privileges that the daemon gives up after its start.
  [[nodiscard]] bool opens_only_at_start() const { return lacks_iommu() || shares_kernel_driver(); }

 private:
  [[nodiscard]] std::string link_name(const char* link) const;
  [[nodiscard]] std::optional<Fault> check_group() const;

  std::string address_;
  std::filesystem::path root_;
  std::filesystem::path directory_;
};

}  // namespace fourmap::dataplane
