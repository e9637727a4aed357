// Looks for what on this machine would stop or break forwarding, and says how to fix it.
#pragma once

#include <filesystem>

#include "control/host/config.hpp"

namespace fourmap::control::host {

enum class Severity : std::uint8_t { ok, warning, problem };
inline constexpr std::array<std::string_view, 3> severity_names{"ok", "warning", "problem"};

struct Finding {
  Severity severity = Severity::ok;
  /// `cores`, `hugepages`, `memory`, `user`, `rpki`, `routes`, `routing`, `boot` or `port NAME`.
  std::string subject;
  std::string text;
  std::string fix;  ///< A command or a change to the config. Empty if all is well.
};

/// What the other sections of the config expect of the machine.
struct Needs {
  std::vector<std::filesystem::path> tals;
  std::vector<net::Ipv4Prefix> routed_blocks;  ///< The local ones that are served without `track`.
};

/// Changes nothing, and needs neither root nor a running daemon.
std::vector<Finding> doctor(const Config& config, const Needs& needs,
                            const std::filesystem::path& config_file);

}  // namespace fourmap::control::host
