// `--slurm`: filters and assertions, applied to the result of a validation.
#pragma once

#include "apps/cli/command_line.hpp"
#include "net/overrides.hpp"
#include "validation/relying_party.hpp"

namespace fourmap::rpki {

class LocalOverrides {
 public:
  /// In `ValidRoa::anchor`.
  static constexpr std::uint16_t no_anchor = UINT16_MAX;

  void declare(Command& command);
  [[nodiscard]] bool given() const { return !files_.empty(); }
  [[nodiscard]] std::vector<std::filesystem::path> files() const {
    return {files_.begin(), files_.end()};
  }

  /// Reads the files. True if they have changed. After a failure the last good ones hold.
  Result<bool> reload();
  [[nodiscard]] std::string summary() const;

  /// An assertion lasts a month from `report.time`, so that it ends on a PE which has lost us.
  /// `explained` is the block that the report has evidence on.
  void apply(validation::Report& report, std::optional<net::Ipv4Prefix> explained = {}) const;

 private:
  std::vector<std::string> files_;
  net::Overrides overrides_;
};

}  // namespace fourmap::rpki
