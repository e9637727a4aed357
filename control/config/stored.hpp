// The config that a restart must run in place of the file: the last confirmed one while the file
// holds a change that nobody has confirmed, or one that came over the socket.
// docs/compatibility.md has the format.
#pragma once

#include "control/config/config.hpp"

namespace fourmap::control {

struct StoredConfig {
  bool unconfirmed = false;  ///< A change is on trial.
  std::shared_ptr<const config::Sources> confirmed;
  /// The files as they were last put on trial, unless they have been confirmed or replaced since.
  std::shared_ptr<const config::Sources> tried;

  /// Otherwise a restart reads the file.
  [[nodiscard]] bool is_needed() const { return unconfirmed || tried || confirmed->replaced; }
  bool operator==(const StoredConfig&) const = default;
};

/// It depends on no setting, since the file may be unreadable by the time that it is needed.
std::filesystem::path stored_config_path(const std::filesystem::path& file);
/// Durably. Deletes what was stored if `stored` is not needed.
Result<> store_config(const std::filesystem::path& path, const StoredConfig& stored);

/// Whether `wanted` has every difference that `tried` has from `confirmed`. So neither a new
/// comment nor another customer's file makes a change that was rolled back count as mended.
bool repeats_change(const Config& confirmed, const config::Sources& tried, const Config& wanted);

/// The config that a daemon starts with: the stored one where that holds, with a line in the log,
/// and otherwise `file`. It changes no valid stored config, so another daemon may be running.
Result<Config> load_config_for_start(const std::filesystem::path& file);

}  // namespace fourmap::control
