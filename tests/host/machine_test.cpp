// The checks of cores, hugepages and PCI devices, on the sysfs of a fake two-socket server.
#include "dataplane/api/machine.hpp"

#include <gmock/gmock.h>
#include <linux/sockios.h>
#include <net/if.h>
#include <unistd.h>

#include <fstream>
#include <thread>

#include "dataplane/api/interface.hpp"

namespace fourmap::dataplane {
namespace {

namespace fs = std::filesystem;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;

class Server : public testing::Test {
 protected:
  Server() {
    write("devices/system/cpu/online", "0-3,8,10-11");
    write("devices/system/node/has_cpu", "0-1");
    write("devices/system/node/has_memory", "0-2");
    for (const unsigned core : cores) {
      write(fmt::format("devices/system/cpu/cpu{}/node{}/uevent", core, core / 8), "");
    }
    add_device("0000:3b:00.0", "vfio-pci", 0);
    add_device("0000:af:00.0", "mlx5_core", 1);
    add_device("0000:af:00.1", "ice", 1);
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
  /// Returns the file that sets their number.
  std::string reserve(const fs::path& where, const std::string& size, int pages, int free) const {
    const fs::path directory = where / "hugepages" / ("hugepages-" + size);
    write(directory / "nr_hugepages", std::to_string(pages));
    write(directory / "free_hugepages", std::to_string(free));
    return root / directory / "nr_hugepages";
  }

  fs::path root = fs::path(testing::TempDir()) / fmt::format("fourmap-sysfs-{}", getpid());
  std::vector<unsigned> cores{0, 1, 2, 3, 8, 10, 11};
  Machine machine{root, cores};
  const PortOptions on0{.name = "a", .device = "3b:00.0"}, on1{.name = "b", .device = "af:00.0"};
};

TEST_F(Server, CoresMustBeOnline) {
  EXPECT_THAT(machine.online_cores(), ElementsAre(0, 1, 2, 3, 8, 10, 11));
  EXPECT_FALSE(machine.check_cores({.workers = 2, .cores = {3, 8}}));
  EXPECT_THAT(machine.check_cores({.cores = {9}}).value().cause, HasSubstr("core 9"));
}

TEST_F(Server, APortIsPolledByTheWorkersOnItsNode) {
  const PortOptions absent{.device = "01:00.0"};
  const Options options{.ports = {on1, on0, on1, absent}, .workers = 3, .cores = {8, 1, 10}};
  const Placement placement = machine.place(options);
  EXPECT_THAT(placement.ports[0].workers, ElementsAre(0, 2));
  EXPECT_THAT(placement.ports[1].workers, ElementsAre(1));
  EXPECT_THAT(placement.ports[2].workers, ElementsAre(2, 0));
  EXPECT_THAT(placement.ports[3].workers, ElementsAre(0, 1, 2));
  EXPECT_THAT(machine.check_placement(options), IsEmpty());
}

TEST_F(Server, CoresOnTheWrongNodeCostAWarning) {
  const Options far{.ports = {on0}, .workers = 2, .cores = {8, 10}};
  EXPECT_THAT(machine.place(far).ports[0].workers, ElementsAre(0, 1));
  EXPECT_EQ(machine.check_placement(far).at(0).cause, "port a is on NUMA node 0, and no worker is");
  EXPECT_THAT(machine.check_placement({.ports = {on0}, .workers = 2, .cores = {1, 8}}).at(0).cause,
              HasSubstr("core 8 is idle"));
}

TEST_F(Server, UnpinnedWorkersGoToTheNodesOfThePorts) {
  const auto nodes = [&](const std::vector<PortOptions>& ports, unsigned workers) {
    std::vector<int> all;
    for (const auto& worker : machine.place({.ports = ports, .workers = workers}).workers) {
      all.push_back(worker.numa_node);
    }
    return all;
  };
  EXPECT_THAT(nodes({on1, on0}, 2), ElementsAre(1, 0));
  EXPECT_THAT(nodes({on1, on0, on0}, 3), ElementsAre(1, 0, 0));
  EXPECT_THAT(nodes({on1, on1}, 3), ElementsAre(1, 1, 1));
  EXPECT_THAT(nodes({on1}, 4), testing::Each(-1));  // The node has three cores.
  EXPECT_THAT(machine.place({.ports = {on1}}).workers[0].cores, ElementsAre(8, 10, 11));
}

TEST_F(Server, ChosenCoresAreNearThePortsAndSpareTheLowest) {
  EXPECT_THAT(machine.choose_cores({.ports = {on0, on1}, .workers = 3}), ElementsAre(3, 11, 2));
  EXPECT_THAT(machine.choose_cores({.ports = {on0}, .workers = 4}), ElementsAre(3, 2, 1, 0));
  EXPECT_THAT(machine.choose_cores({.ports = {on0}, .workers = 6}),
              ElementsAre(11, 10, 8, 3, 2, 1));
  EXPECT_THAT(machine.choose_cores({.ports = {on0}, .workers = 8}), IsEmpty());
  EXPECT_THAT(Machine(root, {2, 8}).choose_cores({.ports = {on0}}), ElementsAre(2));
}

TEST_F(Server, ChosenCoresAreNotHyperthreadsOfOne) {
  write("devices/system/cpu/cpu3/topology/thread_siblings_list", "2-3");
  EXPECT_THAT(machine.choose_cores({.ports = {on0}, .workers = 3}), ElementsAre(3, 1, 2));
}

TEST_F(Server, NothingIsPlacedOnAMachineWithOneNode) {
  write("devices/system/node/has_cpu", "0");
  const MemoryPlan plan = machine.plan_memory({.ports = {on0, {.device = "net_memif0"}}});
  EXPECT_THAT(plan.placement.workers[0].cores, IsEmpty());
  ASSERT_EQ(plan.pools.size(), 1);
  EXPECT_EQ(plan.pools[0].numa_node, -1);
}

TEST_F(Server, EachNicGetsBuffersOnItsOwnNode) {
  const MemoryPlan plan = machine.plan_memory(
      {.ports = {on1, {.device = "3b:00.0", .mtu = 9000}, {.device = "01:00.0"}},
       .workers = 2,
       .cores = {0, 8}});
  EXPECT_TRUE(plan.hugepages);
  ASSERT_EQ(plan.pools.size(), 2);
  EXPECT_EQ(plan.pools[0].numa_node, 1);
  EXPECT_EQ(plan.pools[1].numa_node, 0);
  EXPECT_THAT(plan.pool_of_port, ElementsAre(0, 1, 0));
  EXPECT_THAT(plan.pool_of_worker, ElementsAre(1, 0));
  EXPECT_EQ(plan.pools[0].frame_size, 2048);
  EXPECT_EQ(plan.pools[1].frame_size, 9216);
  EXPECT_GT(plan.megabytes_of_node.at(0) << 20, std::size_t{plan.pools[1].buffers} * 9216);
  EXPECT_EQ(plan.megabytes, plan.megabytes_of_node.at(0) + plan.megabytes_of_node.at(1));
}

TEST_F(Server, APoolHasBuffersForTheTransmitQueuesOfOtherNodes) {
  const auto buffers = [&](unsigned far_descriptors) {
    PortOptions far = on1;
    far.descriptors = far_descriptors;
    return machine.plan_memory({.ports = {on0, far}, .workers = 3, .cores = {0, 1, 8}})
        .pools[0]
        .buffers;
  };
  EXPECT_EQ(buffers(4096) - buffers(1024), 2 * (4096 - 1024));  // Two workers send there.
}

TEST_F(Server, AJumboPortLeavesZeroCopyPortsBuffersThatFitAPage) {
  // A new network namespace has one interface, whose driver the plan cannot rule out for zero-copy.
  std::jthread([&] {
    if (unshare(CLONE_NEWNET) != 0) GTEST_SKIP() << "needs root";
    ifreq request{.ifr_ifru = {.ifru_mtu = one_page_mtu}};
    ASSERT_TRUE(interface_request("lo", SIOCSIFMTU, request));
    const MemoryPlan plan = machine.plan_memory({.ports = {{.interface = "lo"},
                                                           {.device = "net_memif0", .mtu = 9000},
                                                           {.device = "net_memif1"}}});
    ASSERT_THAT(plan.pool_of_port, ElementsAre(0, 1, 0));
    EXPECT_TRUE(plan.pools[0].within_page);
    EXPECT_EQ(plan.pools[0].frame_size, 3584);
    EXPECT_EQ(plan.pools[1].frame_size, 9216);
  }).join();
}

TEST(FillRing, HoldsTheDriversRingAndOursWithZeroCopy) {
  const Interface ice{.driver = "ice", .rx_descriptors = 2048};
  EXPECT_EQ(fill_buffers({.descriptors = 1024}, ice), 3072);
  EXPECT_EQ(fill_buffers({.xdp_mode = XdpMode::copy, .descriptors = 1024}, ice), 1024);
}

TEST_F(Server, BuffersMayCrossPagesOnlyIfNoDeviceCanReachThem) {
  const PortOptions memif{.device = "net_memif0"};
  const auto dma = [&](const PortOptions& port) {
    return machine.plan_memory({.ports = {memif, port}}).pools.back().dma;
  };
  EXPECT_FALSE(dma(memif));
  EXPECT_FALSE(dma({.interface = "lo", .xdp_mode = XdpMode::copy}));
  EXPECT_TRUE(dma({.interface = "lo"}));
  EXPECT_TRUE(dma({.device = "af:00.0"}));
  EXPECT_TRUE(dma({.device = "net_virtio_user0"}));
}

TEST_F(Server, MissingHugepagesComeWithTheCommandThatReservesThem) {
  const MemoryPlan plan{.hugepages = true, .megabytes_of_node = {{-1, 128}}};
  const std::string file = reserve("kernel/mm", "2048kB", 100, 10);
  reserve("kernel/mm", "1048576kB", 0, 0);
  const Fault fault = machine.check_hugepages(plan).value();
  EXPECT_EQ(fault.cause, "128 MB of hugepages are needed, and 20 MB are free");
  EXPECT_EQ(fault.fix, "echo 154 > " + file);  // The 90 in use, and 64.
  EXPECT_FALSE(machine.check_hugepages(machine.plan_memory({.ports = {{.device = "net_memif0"}}})));
  reserve("kernel/mm", "1048576kB", 1, 1);
  EXPECT_FALSE(machine.check_hugepages(plan));
}

TEST_F(Server, HugepagesOnAnotherNodeDoNotCount) {
  const MemoryPlan plan{.hugepages = true, .megabytes_of_node = {{0, 128}, {1, 1088}}};
  reserve("kernel/mm", "1048576kB", 8, 8);
  reserve("devices/system/node/node0", "1048576kB", 7, 7);
  const std::string file = reserve("devices/system/node/node1", "1048576kB", 1, 1);
  const Fault fault = machine.check_hugepages(plan).value();
  EXPECT_EQ(fault.cause, "1088 MB of hugepages are needed on NUMA node 1, and 1024 MB are free");
  EXPECT_EQ(fault.fix, "echo 2 > " + file);
}

}  // namespace
}  // namespace fourmap::dataplane
