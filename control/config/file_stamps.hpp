// The files that one reading of a config has tried to open, and what `stat` said of each just
// before. Links are followed, so a link that is swapped anywhere in a path counts as a change.
#pragma once

#include <array>
#include <map>
#include <vector>

#include "io/file.hpp"

namespace fourmap::control::config {

class FileStamps {
 public:
  void add_file(const Path& path);
  /// For an entry of `include` with a wildcard. The folder's own times would not do: the daemon
  /// may store files there.
  void add_listing(const Path& folder, const std::string& entry,
                   const Result<std::vector<Path>>& files);

  /// The same files and listings as they are now. It may block.
  [[nodiscard]] FileStamps again() const;

  bool operator==(const FileStamps&) const = default;

 private:
  using Stamp = std::array<std::int64_t, 5>;  ///< Zero for a file that is not there.

  std::map<Path, Stamp> files_;
  std::map<std::pair<Path, std::string>, std::optional<std::vector<Path>>> listings_;
};

}  // namespace fourmap::control::config
