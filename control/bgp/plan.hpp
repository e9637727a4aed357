// What a new config does to each session. A dry run prints this, and a reload carries it out.
#pragma once

#include "control/bgp/config.hpp"

namespace fourmap::control::bgp {

struct SessionChange {
  enum class Action : std::uint8_t { add, remove, reset, shut_down, enable, close };
  static constexpr std::array<std::string_view, 6> action_names{"add",       "remove", "reset",
                                                                "shut-down", "enable", "close"};

  std::string peer;  ///< Its name.
  ScopedAddress address;
  Action action = Action::add;
  std::vector<std::string_view> keys;  ///< For a reset or a close: those whose change causes it.
};

/// Peers that are not listed keep their sessions, whatever else changes about them.
Result<std::vector<SessionChange>> plan_sessions(const Config& running, const Config& wanted);

}  // namespace fourmap::control::bgp
