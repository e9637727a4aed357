// The checks of cores, hugepages and PCI devices, on the sysfs of a fake two-socket server.
#include "dataplane/api/machine.hpp"

#include <gmock/gmock.h>
#include <unistd.h>

#include <fstream>

namespace fourmap::dataplane {
namespace {

namespace fs = std::filesystem;
using testing::HasSubstr;

class Server : public testing::Test {
 protected:
  Server() {
    write("devices/system/cpu/online", "0-3,8,10-11");
    write("devices/system/node/node1/cpulist", "8,10-11");
    add_device("0000:3b:00.0", "vfio-pci", 0);
    add_device("0000:af:00.0", "mlx5_core", 1);
    add_device("0000:af:00.1", "ice", 1);
    reserve("2048kB", 100, 10);
  }
  void TearDown() override { fs::remove_all(root); }

  void write(const fs::path& file, const std::string& text) const {
    fs::create_directories((root / file).parent_path());
    std::ofstream(root / file) << text << '\n';
  }
  void add_device(const std::string& address, const std::string& driver, int node) const {
    write("bus/pci/devices/" + address + "/numa_node", std::to_string(node));
    fs::create_symlink("../../drivers/" + driver, root / "bus/pci/devices" / address / "driver");
  }
  void reserve(const std::string& size, int pages, int free) const {
    write("kernel/mm/hugepages/hugepages-" + size + "/nr_hugepages", std::to_string(pages));
    write("kernel/mm/hugepages/hugepages-" + size + "/free_hugepages", std::to_string(free));
  }

  fs::path root = fs::path(testing::TempDir()) / fmt::format("fourmap-sysfs-{}", getpid());
  Machine machine{root};
};

TEST_F(Server, CoresMustBeOnline) {
  EXPECT_THAT(machine.online_cores(), testing::ElementsAre(0, 1, 2, 3, 8, 10, 11));
  EXPECT_FALSE(machine.check_cores({.workers = 2, .cores = {3, 8}}));
  EXPECT_THAT(machine.check_cores({.cores = {9}}).value().cause, HasSubstr("core 9"));
}

TEST_F(Server, APciDeviceNeedsADriverThatDpdkCanUse) {
  EXPECT_FALSE(machine.check_port({.device = "3b:00.0"}));
  EXPECT_FALSE(machine.check_port({.device = "0000:af:00.0,rxq_cqe_comp_en=0"}));
  const Fault bound =
      machine.check_port({.device = "net_bonding0", .members = {"af:00.1"}}).value();
  EXPECT_THAT(bound.cause, HasSubstr("bound to ice"));
  EXPECT_THAT(bound.fix, HasSubstr("--bind vfio-pci 0000:af:00.1"));
  EXPECT_THAT(machine.check_port({.device = "01:00.0"}).value().cause, HasSubstr("no PCI device"));
}

TEST_F(Server, EachNicGetsBuffersOnItsOwnNode) {
  const MemoryPlan plan = machine.plan_memory(
      {.ports = {{.device = "af:00.0"}, {.device = "3b:00.0", .mtu = 9000}, {.device = "af:00.1"}},
       .workers = 4});
  EXPECT_TRUE(plan.hugepages);
  ASSERT_EQ(plan.pools.size(), 2);
  EXPECT_EQ(plan.pools[0].numa_node, 1);
  EXPECT_THAT(plan.pool_of_port, testing::ElementsAre(0, 1, 0));
  EXPECT_GT(plan.pools[0].buffers, 2 * 4 * 2 * 1024);  // Ports, queues, directions, descriptors.
  EXPECT_EQ(plan.frame_size, 9216);
}

TEST_F(Server, BuffersMayCrossPagesOnlyIfNoDeviceCanReachThem) {
  const PortOptions memif{.device = "net_memif0"};
  const auto dma = [&](const PortOptions& port) {
    return machine.plan_memory({.ports = {memif, port}}).dma;
  };
  EXPECT_FALSE(dma(memif));
  EXPECT_FALSE(dma({.interface = "lo", .xdp_mode = XdpMode::copy}));
  EXPECT_TRUE(dma({.interface = "lo"}));
  EXPECT_TRUE(dma({.device = "af:00.0"}));
  EXPECT_TRUE(dma({.device = "net_virtio_user0"}));
}

TEST_F(Server, MissingHugepagesComeWithTheCommandThatReservesThem) {
  const MemoryPlan plan{.hugepages = true, .megabytes = 128};
  const Fault fault = machine.check_hugepages(plan).value();
  EXPECT_EQ(fault.cause, "128 MB of hugepages are needed, and 20 MB are free");
  EXPECT_EQ(fault.fix, "sysctl vm.nr_hugepages=218");  // The 90 in use, and 64 on each node.
  EXPECT_FALSE(machine.check_hugepages(machine.plan_memory({.ports = {{.device = "net_memif0"}}})));
  reserve("1048576kB", 1, 1);
  EXPECT_FALSE(machine.check_hugepages(plan));
}

}  // namespace
}  // namespace fourmap::dataplane
