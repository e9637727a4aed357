// control/config reads fourmapd's TOML file into the settings that each part owns; docs/config.md
// describes each key. It keeps no state. The main thread calls it at the start, and a helper thread
// for each reload. In control/, only daemon/ includes it.
#pragma once

#include <filesystem>
#include <map>
#include <memory>

#include "control/bgp/config.hpp"
#include "control/config/sources.hpp"
#include "control/host/config.hpp"
#include "control/rtr/config.hpp"
#include "control/rules/candidate.hpp"
#include "control/rules/policy.hpp"
#include "control/sflow/config.hpp"
#include "dataplane/api/edge.hpp"
#include "io/log.hpp"

namespace fourmap::control {

struct StoredConfig;

struct Config {
  dataplane::Settings pe;
  Policy policy;
  std::vector<Candidate> rules;  ///< The local and the static ones.
  RpkiConfig rpki;
  std::vector<std::filesystem::path> slurm_files;  ///< `load_config` adds them to the policy.
  host::Config host;
  dataplane::EdgeSettings edge;
  std::optional<bgp::Config> bgp;
  bfd::Config bfd;
  std::optional<sflow::Config> sflow;

  std::string name;                             ///< For people.
  std::optional<std::filesystem::path> socket;  ///< If it is not the default.
  std::optional<net::Endpoint> metrics;
  log::Level log_level = log::Level::info;
  unsigned drain_seconds = 1;
  unsigned hang_ms = 1500;   ///< 0 if a PE that hangs is to stay in service.
  bool allow_apply = false;  ///< Whether a config may come over the socket.
  bool auto_reload = false;  ///< Whether a change of the files starts a reload.

  /// Each setting in one line, with how to show it, which leaves out secrets.
  std::map<std::string, std::string> lines;
  std::shared_ptr<const config::Sources> sources;
  config::Grants grants;
  std::set<std::string> secret_variables;  ///< Of the environment.

  // What `load_config_for_start` found.
  std::shared_ptr<const StoredConfig> stored;  ///< Null if there was none.
  std::shared_ptr<const config::FileStamps> files_at_start;
};

/// Reads no file, so neither included ones nor SLURM.
Result<Config> parse_config(std::string_view text, const std::filesystem::path& file);
/// `stamps` is set even if the config is refused.
Result<Config> load_config(const std::filesystem::path& file, config::FileStamps* stamps = nullptr);
/// As if `file` held `text`, which may name only the files, devices, users and variables in
/// `grants`.
Result<Config> load_applied_config(std::string_view text, const std::filesystem::path& file,
                                   config::Grants grants);
/// Makes a config again from its sources alone.
Result<Config> restore_config(config::Sources sources);
/// All its files as one, without secrets.
Result<std::string> print_config(config::Sources sources, config::Syntax syntax);

/// Makes `wanted` the successor of `running`: its ports keep their numbers, and it inherits what
/// was settled at start.
Result<> succeed(const Config& running, Config& wanted);
/// The keys whose change a reload cannot apply.
std::vector<std::string> needs_restart(const Config& running, const Config& wanted);
/// Lines that start with `-` or `+`.
std::vector<std::string> differences(const Config& running, const Config& wanted);

}  // namespace fourmap::control
