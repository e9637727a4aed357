#include "dataplane/api/pci.hpp"

#include <fcntl.h>

#include <fstream>

#include "io/file.hpp"

namespace fourmap::dataplane {

PciDevice::PciDevice(std::string address, const Path& root)
    : address_(std::move(address)),
      root_(root),
      directory_(root / "sys/bus/pci/devices" / address_) {}

std::string PciDevice::link_name(const char* link) const {
  std::error_code none;
  return std::filesystem::read_symlink(directory_ / link, none).filename();
}

std::string PciDevice::driver() const { return link_name("driver"); }

bool PciDevice::shares_kernel_driver() const {
  const std::string name = driver();
  return name == "mlx5_core" || name == "mlx4_core" || name == "mana";
}

bool PciDevice::lacks_iommu() const {
  if (driver() == "uio_pci_generic" || driver() == "igb_uio") return true;
  std::string group;
  std::ifstream(directory_ / "iommu_group/name") >> group;
  return group == "vfio-noiommu";
}

std::optional<Path> PciDevice::vfio_file() const {
  if (driver() != "vfio-pci") return std::nullopt;
  return root_ / "dev/vfio" / ((lacks_iommu() ? "noiommu-" : "") + link_name("iommu_group"));
}

std::optional<Fault> PciDevice::check() const {
  std::error_code absent;
  if (!std::filesystem::exists(directory_, absent)) {
    return Fault{fmt::format("there is no PCI device {}", address_),
                 "use an address that `dpdk-devbind.py --status-dev net` lists"};
  }
  if (shares_kernel_driver() || lacks_iommu()) return std::nullopt;
  const std::string name = driver();
  if (name == "vfio-pci") return check_group();
  if (link_name("iommu_group").empty()) {
    return Fault{fmt::format("{} has no IOMMU, so vfio-pci will not take it", address_),
                 "turn VT-d or AMD-Vi on in the firmware, and boot with intel_iommu=on; or bind "
                 "uio_pci_generic"};
  }
  return Fault{fmt::format("{} is bound to {}, so DPDK cannot use it", address_,
                           name.empty() ? "no driver" : name),
               fmt::format("modprobe vfio-pci && dpdk-devbind.py --bind vfio-pci {}", address_)};
}

/// VFIO gives out a group only if no driver of Linux's does DMA with any of its devices.
std::optional<Fault> PciDevice::check_group() const {
  for (const Path& entry : io::list_directory(directory_ / "iommu_group/devices")) {
    const PciDevice other(entry.filename(), root_);
    const std::string name = other.driver();
    if (name.empty() || name.contains("vfio") || name == "pci-stub" || name == "pcieport" ||
        name == "shpchp") {
      continue;
    }
    return Fault{fmt::format("{} shares its IOMMU group with {}, which is bound to {}", address_,
                             other.address_, name),
                 fmt::format("dpdk-devbind.py --bind vfio-pci {}", other.address_)};
  }
  return std::nullopt;
}

std::optional<Fault> PciDevice::check_access() const {
  const auto file = vfio_file();
  if (!file || faccessat(AT_FDCWD, file->c_str(), R_OK | W_OK, AT_EACCESS) == 0) {
    return std::nullopt;
  }
  return Fault{fmt::format("{} needs {}: {}", address_, file->native(), io::error_text()),
               "fourmapctl claim"};
}

}  // namespace fourmap::dataplane
