// The limits that the cgroups of this process set, in either version of cgroups. In a container,
// the cgroups above its own are out of sight.
#pragma once

#include <filesystem>
#include <optional>
#include <string>
#include <vector>

namespace fourmap::dataplane {

struct MemoryLimit {
  std::filesystem::path file;
  std::size_t bytes = 0;
  std::size_t used = 0;  ///< Of that, what Linux cannot take back.

  [[nodiscard]] std::size_t left() const { return bytes - std::min(bytes, used); }
};

struct CpuQuota {
  std::filesystem::path file;
  double cores = 0;
};

class Cgroups {
 public:
  /// `root` has `proc` and `sys`.
  explicit Cgroups(std::filesystem::path root) : root_(std::move(root)) {}

  /// The lowest.
  [[nodiscard]] std::optional<CpuQuota> cpu_quota() const;
  /// The one that leaves least. With `as_if_empty`, nothing counts as used.
  [[nodiscard]] std::optional<MemoryLimit> memory(bool as_if_empty) const;
  /// Likewise, for hugepages of one size, which `memory` does not count.
  [[nodiscard]] std::optional<MemoryLimit> hugepages(std::size_t page_kilobytes,
                                                     bool as_if_empty) const;

 private:
  /// Our cgroup and those above it, in each hierarchy that may have the controller.
  [[nodiscard]] std::vector<std::filesystem::path> folders(std::string_view controller) const;

  std::filesystem::path root_;
};

}  // namespace fourmap::dataplane
