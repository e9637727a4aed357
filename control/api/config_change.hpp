// What the API can ask of the daemon's config, and learn about it.
#pragma once

#include <array>
#include <filesystem>
#include <optional>
#include <vector>

#include "net/mapping.hpp"
#include "net/result.hpp"

namespace fourmap::control::api {

enum class ChangeAction : std::uint8_t { reload, apply, confirm, rollback };

struct ConfigChange {
  ChangeAction action = ChangeAction::reload;
  bool dry_run = false;
  unsigned confirm_within = 0;  ///< Seconds; 0 for a change that needs no confirmation.
  std::string text;             ///< To apply.
};

struct ConfigStatus {
  enum class State : std::uint8_t { confirmed, unconfirmed, rollback_failed, rolled_back };
  static constexpr std::array<std::string_view, 4> state_names{"confirmed", "unconfirmed",
                                                               "rollback-failed", "rolled-back"};

  State state = State::confirmed;
  std::optional<net::UnixTime> rollback_at;
  std::string rollback_error;
  bool from_socket = false;
  bool allow_apply = false;
};

struct PrintedConfig {
  bool from_socket = false;
  std::vector<std::filesystem::path> files;
  std::optional<Result<std::string>> text;  ///< Empty until a thread has made it.
};

}  // namespace fourmap::control::api
