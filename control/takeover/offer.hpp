// What the predecessor says of itself at the start, and whether a config can take that over.
#pragma once

#include <map>

#include "control/takeover/parts.hpp"

namespace fourmap::control::takeover {

struct Message;

struct Offer {
  std::string release;
  io::Fd process;
  /// By the names of their keys: the settings that both daemons must have alike.
  std::map<std::string, std::string> fixed;
  std::vector<dataplane::HandedPort> ports;
  Listeners listeners;
  std::vector<io::Fd> bgp_listeners;
  std::vector<std::string> peers_without_graceful_restart;
  bool drained = false;
  bool hears_a_cache = false;
  std::string watchdog_usec;  ///< systemd tells it only to the process that it starts.

  [[nodiscard]] Message encode() const;
  static Offer decode(Message& message);

  /// Refuses a config whose ports, or whose routes in Linux, would be others.
  [[nodiscard]] Result<> suits(const host::Config& config) const;
};

std::map<std::string, std::string> fixed_settings(const host::Config& config);
/// Refuses ports that a daemon could not open again after it has let go of them.
Result<> can_change_hands(const dataplane::Options& options);

}  // namespace fourmap::control::takeover
