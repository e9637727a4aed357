// What stands between DPDK and a PCI device, on the sysfs of a fake server.
#include "dataplane/api/pci.hpp"

#include <gmock/gmock.h>
#include <unistd.h>

#include <fstream>

#include "control/host/claim.hpp"

namespace fourmap::dataplane {
namespace {

class PciBus : public testing::Test {
 protected:
  void TearDown() override { std::filesystem::remove_all(root); }

  /// Without a `group`, it has no IOMMU.
  PciDevice add(const std::string& address, const std::string& driver, const std::string& group) {
    const auto device = root / "sys/bus/pci/devices" / address;
    std::filesystem::create_directories(device);
    if (!driver.empty()) std::filesystem::create_symlink("../drivers/" + driver, device / "driver");
    if (!group.empty()) {
      const auto directory = root / "sys/kernel/iommu_groups" / group;
      std::filesystem::create_directories(directory / "devices" / address);
      std::filesystem::create_symlink(directory, device / "iommu_group");
    }
    return PciDevice(address, root);
  }
  static std::string said(const std::optional<Fault>& fault) {
    return fault ? fault->to_string() : "";
  }

  std::filesystem::path root =
      std::filesystem::path(testing::TempDir()) / fmt::format("fourmap-pci-{}", getpid());
};

TEST_F(PciBus, ADeviceNeedsADriverThatDpdkCanUse) {
  EXPECT_EQ(said(add("0000:3b:00.0", "vfio-pci", "1").check()), "");
  EXPECT_EQ(said(add("0000:3c:00.0", "mlx5_core", "").check()), "");
  EXPECT_EQ(said(add("0000:3d:00.0", "uio_pci_generic", "").check()), "");
  EXPECT_THAT(said(add("0000:af:00.1", "ice", "2").check()),
              testing::ContainsRegex("bound to ice.*--bind vfio-pci 0000:af:00.1"));
  EXPECT_THAT(said(add("0000:b0:00.0", "", "3").check()), testing::HasSubstr("to no driver"));
  EXPECT_THAT(said(add("0000:b1:00.0", "ice", "").check()), testing::HasSubstr("has no IOMMU"));
  EXPECT_THAT(said(PciDevice("0000:01:00.0", root).check()), testing::HasSubstr("no PCI device"));
}

TEST_F(PciBus, AReloadDoesNotCloseADeviceThatOpensOnlyAtStart) {
  add("0000:3b:00.0", "vfio-pci", "1");
  add("0000:3c:00.0", "mlx5_core", "");
  const Machine machine(root / "sys", {0});
  const Options running{.ports = {{.name = "intel", .device = "0000:3b:00.0"},
                                  {.name = "nvidia", .device = "0000:3c:00.0", .number = 1}}};
  EXPECT_EQ(said(machine.check_to_run(running)), "");
  Options wanted = running;
  wanted.ports[0].mtu = 9000;
  EXPECT_EQ(said(machine.check_to_run(wanted, running)), "");
  wanted.ports[1].mtu = 9000;
  EXPECT_THAT(said(machine.check_to_run(wanted, running)),
              testing::ContainsRegex("port nvidia: .*on mlx5_core.*restart"));
}

TEST_F(PciBus, NoOtherDeviceOfItsGroupMayStayWithLinux) {
  const PciDevice ours = add("0000:3b:00.0", "vfio-pci", "7");
  add("0000:3a:00.0", "pcieport", "7");
  add("0000:3b:00.2", "", "7");
  EXPECT_EQ(said(ours.check()), "");
  add("0000:3b:00.1", "ixgbe", "7");
  EXPECT_THAT(said(ours.check()), testing::HasSubstr("with 0000:3b:00.1, which is bound to ixgbe"));
}

TEST_F(PciBus, TheFileOfItsGroupIsNamedByTheMode) {
  const PciDevice device = add("0000:3b:00.0", "vfio-pci", "7");
  EXPECT_EQ(device.vfio_file(), root / "dev/vfio/7");
  EXPECT_THAT(said(device.check_access()), testing::EndsWith("fourmapctl claim"));
  std::ofstream(device.directory() / "iommu_group/name") << "vfio-noiommu\n";
  EXPECT_TRUE(device.lacks_iommu());
  EXPECT_EQ(device.vfio_file(), root / "dev/vfio/noiommu-7");
}

/// Or the doctor would call a line good that binds nothing.
TEST_F(PciBus, BindingsAtBootAreOnlyThoseThatDpdksServiceCanRead) {
  std::filesystem::create_directories(root);
  std::ofstream(root / "interfaces") << "# pci 0000:01:00.0 vfio-pci\n\n"
                                        " pci\t0000:02:00.0  vfio-pci\n"
                                        "pci 0000:03:00.0\n"
                                        "pci 0000:04:00.0 vfio-pci\r\n"
                                        "pci 0000:05:00.0 igb_uio\n";
  EXPECT_THAT(control::host::boot_bindings(root / "interfaces"),
              testing::ElementsAre(testing::Pair("0000:02:00.0", "vfio-pci"),
                                   testing::Pair("0000:05:00.0", "igb_uio")));
}

}  // namespace
}  // namespace fourmap::dataplane
