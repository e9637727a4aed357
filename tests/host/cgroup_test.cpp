// The limits of cgroups, on the /proc and /sys of a fake machine. tests/containers has real ones of
// the host's version, and tests/vm of version 2.
#include <gmock/gmock.h>
#include <unistd.h>

#include <fstream>

#include "dataplane/api/machine.hpp"

namespace fourmap::dataplane {
namespace {

class Cgroup : public testing::Test {
 protected:
  void TearDown() override { std::filesystem::remove_all(root); }

  void write(const std::filesystem::path& file, const std::string& text) const {
    std::filesystem::create_directories((root / file).parent_path());
    std::ofstream(root / file) << text << '\n';
  }
  void set(const std::string& file, std::size_t megabytes) const {
    write("sys/fs/cgroup/" + file, std::to_string(megabytes << 20));
  }
  void use_version_2() const {
    write("proc/self/cgroup", "0::/pod/pe");
    write("proc/self/mountinfo", "30 24 0:26 / /sys/fs/cgroup rw shared:4 - cgroup2 cgroup2 rw");
  }
  void reserve(const std::string& size, int pages) const {
    for (const char* counter : {"/nr_hugepages", "/free_hugepages"}) {
      write("sys/kernel/mm/hugepages/hugepages-" + size + counter, std::to_string(pages));
    }
  }
  static std::string text_of(const std::optional<Fault>& fault) {
    return fault ? fault->to_string() : "none";
  }

  std::filesystem::path root = testing::TempDir() + fmt::format("fourmap-cgroup-{}", getpid());
  Machine machine{root / "sys", {4, 5, 6, 7}};
};

TEST_F(Cgroup, TheLimitThatLeavesLeastCounts) {
  use_version_2();
  write("sys/fs/cgroup/pod/pe/memory.max", "max");
  EXPECT_EQ(text_of(machine.check_memory(1 << 20)), "none");
  set("pod/pe/memory.max", 200);
  set("pod/memory.max", 300);
  write("sys/fs/cgroup/pod/memory.stat",
        fmt::format("anon {}\nfile {}\nshmem {}", 140 << 20, 100 << 20, 10 << 20));
  EXPECT_EQ(text_of(machine.check_memory(150)), "none");
  EXPECT_EQ(text_of(machine.check_memory(151)),
            fmt::format("151 MB of memory are needed, and {}/sys/fs/cgroup/pod/memory.max allows "
                        "300 MB, of which 150 MB are in use; to fix it: raise the limit to 301 MB "
                        "or more, or lower dataplane.workers, port.descriptors or port.queues",
                        root.native()));
  EXPECT_EQ(text_of(machine.check_memory(200, true)), "none");
  write("proc/swaps", "Filename Type Size Used Priority\n/swap file 1 0 -2");
  EXPECT_EQ(text_of(machine.check_memory(200)), "none");
  EXPECT_THAT(text_of(machine.check_memory(201)), testing::HasSubstr("pe/memory.max allows 200"));
}

TEST_F(Cgroup, Version1IsFoundWhereAContainerMountsItsOwnPart) {
  write("proc/self/cgroup", "5:cpuset:/\n4:memory:/a\\x2db:c\n3:cpu,cpuacct:/a\n0::/");
  write("proc/self/mountinfo",
        "38 36 0:34 /other /sys/fs/cgroup/other ro - cgroup cgroup rw,memory\n"
        "39 36 0:35 / /sys/fs/cgroup/cpuset ro - cgroup cgroup rw,cpuset\n"
        "40 36 0:36 /a\\134x2db:c /sys/fs/cgroup/memory ro master:9 - cgroup cgroup rw,memory\n"
        "41 36 0:37 /a /sys/fs/cgroup/cpu,cpuacct ro - cgroup cgroup rw,cpu,cpuacct");
  set("other/memory.limit_in_bytes", 1);
  write("sys/fs/cgroup/memory/memory.limit_in_bytes", "9223372036854771712");
  write("sys/fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us", "-1");
  write("sys/fs/cgroup/cpu,cpuacct/cpu.cfs_period_us", "100000");
  EXPECT_EQ(text_of(machine.check_memory(1 << 20)), "none");
  EXPECT_EQ(text_of(machine.check_quota({})), "none");
  set("memory/memory.limit_in_bytes", 64);
  write("sys/fs/cgroup/memory/memory.stat", fmt::format("rss 1\ntotal_rss {}", 4 << 20));
  write("sys/fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us", "50000");
  EXPECT_THAT(text_of(machine.check_memory(61)), testing::HasSubstr("64 MB, of which 4 MB"));
  EXPECT_THAT(text_of(machine.check_quota({})), testing::HasSubstr("0.5 of 4 cores"));
}

TEST_F(Cgroup, OneSizeOfHugepagesMustBeBothThereAndAllowed) {
  use_version_2();
  const MemoryPlan plan{.hugepages = true, .megabytes_of_node = {{-1, 128}}, .megabytes = 128};
  reserve("2048kB", 512);
  reserve("1048576kB", 0);
  EXPECT_EQ(text_of(machine.check_hugepages(plan)), "none");
  set("pod/pe/hugetlb.2MB.rsvd.max", 64);
  EXPECT_THAT(text_of(machine.check_hugepages(plan)), testing::HasSubstr("rsvd.max allows 64 MB"));
  set("pod/pe/hugetlb.2MB.rsvd.max", 512);
  set("pod/hugetlb.2MB.max", 128);
  set("pod/hugetlb.2MB.current", 2);
  EXPECT_THAT(text_of(machine.check_hugepages(plan)), testing::HasSubstr("limit to 130 MB"));
  EXPECT_EQ(text_of(machine.check_hugepages(plan, true)), "none");
  reserve("1048576kB", 1);
  set("pod/pe/hugetlb.1GB.max", 0);
  EXPECT_THAT(text_of(machine.check_hugepages(plan)), testing::HasSubstr("2MB.max allows 128"));
  set("pod/pe/hugetlb.1GB.max", 1024);
  EXPECT_EQ(text_of(machine.check_hugepages(plan)), "none");
}

TEST_F(Cgroup, AQuotaBelowTheCpusetMeansSharedCores) {
  use_version_2();
  for (const char* enough : {"max 100000", "400000 100000"}) {
    write("sys/fs/cgroup/pod/cpu.max", enough);
    EXPECT_EQ(text_of(machine.check_quota({.workers = 4})), "none");
    EXPECT_THAT(machine.choose_cores({.workers = 2}), testing::ElementsAre(7, 6));
  }
  write("sys/fs/cgroup/pod/pe/cpu.max", "100000 50000");
  EXPECT_THAT(text_of(machine.check_quota({.poll = Poll::always})),
              testing::ContainsRegex("pe/cpu.max allows the time of 2 of 4 cores.*dataplane.poll"));
  EXPECT_THAT(machine.choose_cores({}), testing::IsEmpty());
  EXPECT_EQ(text_of(machine.check_quota({.cores = {5}})), "none");
  EXPECT_NE(text_of(machine.check_quota({.workers = 2, .cores = {5, 6}})), "none");
}

}  // namespace
}  // namespace fourmap::dataplane
