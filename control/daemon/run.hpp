// The three things that fourmapd can do with a config.
#pragma once

#include <filesystem>

#include "net/result.hpp"

namespace fourmap::control {

Result<> check(const std::filesystem::path& config_file);
/// Returns after SIGTERM or SIGINT.
Result<> run(const std::filesystem::path& config_file);

struct ReplayOptions {
  std::filesystem::path input;
  std::filesystem::path output;
  bool json = false;
  bool trace = false;  ///< Prints each packet first. Not with `json`.
};

/// Prints what became of the packets, and which rules were not installed.
Result<> replay(const std::filesystem::path& config_file, const ReplayOptions& options);

}  // namespace fourmap::control
