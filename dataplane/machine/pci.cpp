#include "dataplane/api/pci.hpp"

namespace fourmap::dataplane {

PciDevice::PciDevice(std::string address, const std::filesystem::path& sysfs)
    : address_(std::move(address)), directory_(sysfs / "bus/pci/devices" / address_) {}

std::optional<Fault> PciDevice::check() const {
  if (!std::filesystem::exists(directory_)) {
    return Fault{fmt::format("there is no PCI device {}", address_),
                 "use an address that `dpdk-devbind.py --status-dev net` lists"};
  }
  std::error_code unbound;
  const std::string driver =
      std::filesystem::read_symlink(directory_ / "driver", unbound).filename();
  // NVIDIA's and Microsoft's devices keep their kernel driver.
  for (const char* fit :
       {"vfio-pci", "uio_pci_generic", "igb_uio", "mlx5_core", "mlx4_core", "mana"}) {
    if (driver == fit) return std::nullopt;
  }
  return Fault{fmt::format("{} is bound to {}, so DPDK cannot use it", address_,
                           unbound ? "no driver" : driver),
               fmt::format("modprobe vfio-pci && dpdk-devbind.py --bind vfio-pci {}", address_)};
}

}  // namespace fourmap::dataplane
