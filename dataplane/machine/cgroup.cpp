#include "dataplane/machine/cgroup.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <iterator>

#include "dataplane/machine/sysfs.hpp"

namespace fourmap::dataplane {
namespace {

namespace fs = std::filesystem;
using Words = std::vector<std::string>;

/// Version 1 has no word for "none", and gives a number near 2^63. So does version 2 for hugepages.
constexpr std::size_t no_limit = std::size_t{1} << 62;

std::vector<Words> read_rows(const fs::path& file) {
  std::vector<Words> rows;
  std::ifstream in(file);
  for (std::string line; std::getline(in, line);) {
    std::istringstream words(line);
    rows.emplace_back(std::istream_iterator<std::string>(words),
                      std::istream_iterator<std::string>());
  }
  return rows;
}

bool lists_word(std::string_view with_commas, std::string_view word) {
  return fmt::format(",{},", with_commas).contains(fmt::format(",{},", word));
}

/// Version 2's line of /proc/self/cgroup has an empty list of controllers.
std::optional<fs::path> own_cgroup(const fs::path& root, std::string_view controller) {
  std::ifstream in(root / "proc/self/cgroup");
  for (std::string number, controllers, path; std::getline(in, number, ':') &&
                                              std::getline(in, controllers, ':') &&
                                              std::getline(in, path);) {
    if (lists_word(controllers, controller)) return path;
  }
  return std::nullopt;
}

/// mountinfo writes a space or a backslash as three octal digits. systemd's names have the latter.
std::string unescape_mount_path(std::string text) {
  for (std::size_t at = 0; (at = text.find('\\', at)) < text.size(); ++at) {
    const std::string digits = text.substr(at + 1, 3);
    text.replace(at, 4, 1, static_cast<char>(std::strtol(digits.c_str(), nullptr, 8)));
  }
  return text;
}

/// The page cache does not count, since Linux drops it at the limit.
std::size_t anonymous_bytes(const fs::path& folder) {
  std::size_t bytes = 0;
  const bool version_2 = fs::exists(folder / "memory.max");
  const Words counted = version_2 ? Words{"anon", "shmem"} : Words{"total_rss", "total_shmem"};
  for (const Words& row : read_rows(folder / "memory.stat")) {
    if (row.size() == 2 && std::ranges::count(counted, row[0]) != 0) {
      bytes += sysfs::to_number<std::size_t>(row[1], 0);
    }
  }
  return bytes;
}

template <class Used>
void keep_tightest(std::optional<MemoryLimit>& tightest, const fs::path& file, Used used) {
  const std::size_t bytes = sysfs::read_number(file, no_limit);
  if (bytes >= no_limit) return;
  const MemoryLimit limit{file, bytes, used()};
  if (!tightest || limit.left() < tightest->left()) tightest = limit;
}

}  // namespace

std::vector<fs::path> Cgroups::folders(std::string_view controller) const {
  std::vector<fs::path> found;
  // See proc_pid_mountinfo(5): the fourth word is the root of the mount, the fifth its place, and
  // the last three are the type, the source and the options.
  for (const Words& mount : read_rows(root_ / "proc/self/mountinfo")) {
    if (mount.size() < 10) continue;
    const std::string& type = mount[mount.size() - 3];
    if (type != "cgroup2" && (type != "cgroup" || !lists_word(mount.back(), controller))) continue;
    const auto own = own_cgroup(root_, type == "cgroup" ? controller : "");
    if (!own) continue;
    const fs::path below = own->lexically_relative(unescape_mount_path(mount[3]));
    if (below.empty() || *below.begin() == "..") continue;
    found.push_back(root_ / fs::path(unescape_mount_path(mount[4])).relative_path());
    for (const fs::path& name : below) {
      if (name != ".") found.push_back(found.back() / name);
    }
  }
  return found;
}

std::optional<CpuQuota> Cgroups::cpu_quota() const {
  std::optional<CpuQuota> lowest;
  for (const fs::path& folder : folders("cpu")) {
    fs::path file = folder / "cpu.max";
    std::string quota, period;
    if (!(std::ifstream(file) >> quota >> period)) {
      file = folder / "cpu.cfs_quota_us";
      quota = sysfs::read_word(file);
      period = sysfs::read_word(folder / "cpu.cfs_period_us");
    }
    // Without a quota, version 2 has "max" and version 1 has -1.
    const double cores = sysfs::to_number(quota, -1.0) / sysfs::to_number(period, 1.0);
    if (cores > 0 && (!lowest || cores < lowest->cores)) lowest = {file, cores};
  }
  return lowest;
}

std::optional<MemoryLimit> Cgroups::memory(bool as_if_empty) const {
  // With swap, whatever is there may give way.
  as_if_empty |= read_rows(root_ / "proc/swaps").size() > 1;
  std::optional<MemoryLimit> tightest;
  for (const fs::path& folder : folders("memory")) {
    for (const char* name : {"memory.max", "memory.limit_in_bytes"}) {
      keep_tightest(tightest, folder / name,
                    [&] { return as_if_empty ? 0 : anonymous_bytes(folder); });
    }
  }
  return tightest;
}

std::optional<MemoryLimit> Cgroups::hugepages(std::size_t page_kilobytes, bool as_if_empty) const {
  const std::string size = page_kilobytes >= 1 << 20   ? fmt::format("{}GB", page_kilobytes >> 20)
                           : page_kilobytes >= 1 << 10 ? fmt::format("{}MB", page_kilobytes >> 10)
                                                       : fmt::format("{}KB", page_kilobytes);
  // Past a limit of reservations, mmap fails. Past the other kind, the first access gets SIGBUS.
  using Names = std::pair<const char*, const char*>;
  constexpr std::array kinds{Names{"max", "current"}, Names{"rsvd.max", "rsvd.current"},
                             Names{"limit_in_bytes", "usage_in_bytes"},
                             Names{"rsvd.limit_in_bytes", "rsvd.usage_in_bytes"}};
  std::optional<MemoryLimit> tightest;
  for (const fs::path& folder : folders("hugetlb")) {
    const auto file = [&](const char* name) {
      return folder / fmt::format("hugetlb.{}.{}", size, name);
    };
    for (const Names& names : kinds) {
      keep_tightest(tightest, file(names.first), [&] {
        return as_if_empty ? 0 : sysfs::read_number<std::size_t>(file(names.second), 0);
      });
    }
  }
  return tightest;
}

}  // namespace fourmap::dataplane
