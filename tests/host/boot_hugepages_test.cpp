// The values follow Linux's hugetlbpage.rst, and the comments in Debian's dpdk.conf.
#include "control/host/boot_hugepages.hpp"

#include <gmock/gmock.h>

namespace fourmap::control::host {
namespace {

std::vector<std::size_t> on_two_nodes(const HugepageSettings& settings) {
  return hugepages_at_boot(settings, 2).megabytes;
}

TEST(BootHugepages, OneNumberIsSpreadOverTheNodes) {
  using testing::ElementsAre;
  EXPECT_THAT(on_two_nodes({.dpdk_conf = "# NR_2M_PAGES=64\n"}), ElementsAre(0, 0));
  EXPECT_THAT(on_two_nodes({.dpdk_conf = "NR_2M_PAGES=8\nNR_2M_PAGES=192\n"}),
              ElementsAre(192, 192));
  EXPECT_THAT(on_two_nodes({.dpdk_conf = "NR_1G_PAGES=\"0 2\"\n"}), ElementsAre(0, 2048));
  EXPECT_THAT(on_two_nodes({.sysctls = "vm.nr_hugepages = 100\n#vm.nr_hugepages=9\n"}),
              ElementsAre(100, 100));
}

TEST(BootHugepages, TheCommandLineNamesSizesAndNodes) {
  using testing::ElementsAre;
  EXPECT_THAT(on_two_nodes({"quiet hugepages=0"}), ElementsAre(0, 0));
  EXPECT_THAT(on_two_nodes({"hugepages=16 hugepagesz=1G hugepages=2"}), ElementsAre(1024, 1024));
  EXPECT_THAT(on_two_nodes({"hugepagesz=2M hugepages=0:1,1:2"}), ElementsAre(2, 4));
  EXPECT_THAT(on_two_nodes({"default_hugepagesz=1G", "vm.nr_hugepages=4"}),
              ElementsAre(2048, 2048));
  EXPECT_THAT(on_two_nodes({"hugepages=512", "", "NR_2M_PAGES=8"}), ElementsAre(8, 8));
}

}  // namespace
}  // namespace fourmap::control::host
