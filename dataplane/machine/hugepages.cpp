// Whether each NUMA node has the hugepages that a plan needs, and the cgroup allows them.
#include <algorithm>

#include "dataplane/api/machine.hpp"
#include "dataplane/machine/cgroup.hpp"
#include "dataplane/machine/sysfs.hpp"

namespace fourmap::dataplane {
namespace {

/// The hugepages of one size, on one node or on all.
struct HugepageReserve {
  std::filesystem::path directory;
  std::size_t kilobytes = 0;

  [[nodiscard]] std::size_t pages(std::string_view counter) const {
    return sysfs::read_number<std::size_t>(directory / counter, 0);
  }
  [[nodiscard]] std::size_t megabytes(std::string_view counter) const {
    return pages(counter) * kilobytes / 1024;
  }
};

/// Smallest first.
std::vector<HugepageReserve> reserves_of(const std::filesystem::path& root, int node) {
  const auto directory =
      root / (node < 0 ? "kernel/mm" : fmt::format("devices/system/node/node{}", node)) /
      "hugepages";
  std::vector<HugepageReserve> reserves;
  for (const std::string& size : sysfs::names_after(directory, "hugepages-")) {
    reserves.push_back({directory / ("hugepages-" + size), sysfs::to_number<std::size_t>(size, 1)});
  }
  std::ranges::sort(reserves, {}, &HugepageReserve::kilobytes);
  return reserves;
}

}  // namespace

std::optional<Fault> Machine::check_hugepage_limit(std::size_t megabytes, bool restarting) const {
  std::optional<MemoryLimit> widest;
  for (const HugepageReserve& reserve : reserves_of(sysfs_, -1)) {
    // A runtime may leave a size without a limit because the machine has no such pages.
    if (reserve.megabytes("nr_hugepages") < megabytes) continue;
    const auto limit = Cgroups(sysfs_.parent_path()).hugepages(reserve.kilobytes, restarting);
    if (!limit || limit->left() >> 20 >= megabytes) return std::nullopt;
    if (!widest || limit->bytes > widest->bytes) widest = limit;
  }
  if (!widest) return std::nullopt;
  return past_limit(*widest, megabytes, "hugepages");
}

std::optional<Fault> Machine::check_hugepages(const MemoryPlan& plan, bool restarting) const {
  if (!plan.hugepages) return std::nullopt;
  const char* const to_be_had = restarting ? "nr_hugepages" : "free_hugepages";
  std::vector<std::string> causes, fixes;
  for (const auto& [node, needed] : plan.megabytes_of_node) {
    const auto reserves = reserves_of(sysfs_, node);
    if (reserves.empty()) {
      return Fault{"this kernel has no hugepages", "boot one that has CONFIG_HUGETLBFS"};
    }
    // DPDK takes any size, but one allocation does not mix them.
    std::size_t free = 0;
    for (const auto& each : reserves) free = std::max(free, each.megabytes(to_be_had));
    if (free >= needed) continue;
    causes.push_back(fmt::format("{} MB of hugepages are needed{}, and {} MB are free", needed,
                                 node < 0 ? "" : fmt::format(" on NUMA node {}", node), free));
    // A running system seldom has a whole gigabyte to spare in one piece. The file names the size,
    // where `vm.nr_hugepages` would count in whichever is the default.
    const HugepageReserve& smallest = reserves.front();
    const std::size_t used = smallest.pages("nr_hugepages") - smallest.pages(to_be_had);
    const std::size_t more = (needed * 1024 + smallest.kilobytes - 1) / smallest.kilobytes;
    fixes.push_back(
        fmt::format("echo {} > {}", used + more, (smallest.directory / "nr_hugepages").native()));
  }
  if (causes.empty()) return check_hugepage_limit(plan.megabytes, restarting);
  return Fault{fmt::format("{}", fmt::join(causes, "; ")),
               fmt::format("{}", fmt::join(fixes, " && "))};
}

}  // namespace fourmap::dataplane
