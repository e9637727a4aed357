// The texts from which a config is made. They stay with it, so that it can be shown, stored and
// made again whatever becomes of the files.
#pragma once

#include <cstdint>
#include <filesystem>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "control/config/file_stamps.hpp"

namespace fourmap::control::config {

struct SourceFile {
  std::filesystem::path path;
  std::string text;
};

struct Sources {
  /// For the main file and all that it includes together.
  static constexpr std::size_t max_size = 64 << 20;

  std::vector<SourceFile> toml;  ///< The main file, then the included ones in the order of merging.
  std::vector<SourceFile> slurm;
  /// Set if the main file's text came over the socket: what that file held at the time.
  std::optional<std::string> replaced;
};

/// The settings by which a config reaches beyond the router: files, DPDK's arguments, users and
/// the environment, each as `key = value`. A text from the socket may have only those that a file
/// has granted.
using Grants = std::set<std::string>;

enum class Syntax : std::uint8_t { toml, json };

/// What `read_document` reads.
struct Input {
  Sources sources;
  /// Reads the files that `include` names, and adds them to `sources`. Otherwise they are there.
  bool follow_includes = false;
  /// Whether the main file may have only the `grants` that are given. Other files add theirs.
  bool restricted = false;
  Grants grants;

  // What the reading finds out.
  FileStamps stamps;
  std::set<std::string> secret_variables;
};

}  // namespace fourmap::control::config
