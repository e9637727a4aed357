// The three things that fourmapd can do with a config.
#pragma once

#include <filesystem>

#include "net/result.hpp"

namespace fourmap::control {

Result<> check(const std::filesystem::path& config_file);

struct StartOptions {
  bool take_over = false;  ///< From the daemon that runs, if one does.
  bool detach = false;     ///< The daemon is a child, and this process ends once that is the PE.
};

/// Returns after SIGTERM or SIGINT.
Result<> run(const std::filesystem::path& config_file, const StartOptions& options);

struct ReplayOptions {
  std::filesystem::path input;
  std::filesystem::path output;
  bool json = false;
  bool trace = false;  ///< Prints each packet first. Not with `json`.
};

/// Prints what became of the packets, and which rules were not installed.
Result<> replay(const std::filesystem::path& config_file, const ReplayOptions& options);

}  // namespace fourmap::control
