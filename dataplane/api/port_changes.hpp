// Which port of a new config is which running one, and what a change costs it. The folder `machine`
// implements this. Any thread may call it.
#pragma once

#include "dataplane/api/options.hpp"
#include "net/result.hpp"

namespace fourmap::dataplane {

/// Gives each wanted port the number of the running one that has its device, or else its name. The
/// rest get the lowest numbers that are free. Refuses to hand a port's TAP interface, with its
/// addresses and routes, to its neighbour in the config.
Result<> keep_port_numbers(const Options& running, Options& wanted);

/// The keys that differ, of those that the device follows only if it is closed and opened again.
std::vector<std::string_view> keys_that_reopen(const PortOptions& running,
                                               const PortOptions& wanted);
/// True if they name the same interface, device or TAP interface, and so cannot both be open.
bool exclude_each_other(const PortOptions& one, const PortOptions& other);
bool has_pci_device(const Options& options);
/// Null if no port has the number.
const PortOptions* find_port(const Options& options, PortId number);

struct PortChange {
  enum class Action : std::uint8_t { add, remove, reopen };
  static constexpr std::array<std::string_view, 3> action_names{"add", "remove", "reopen"};

  std::string port;
  Action action = Action::add;
  std::vector<std::string_view> keys;  ///< That cause it to be reopened.

  bool operator==(const PortChange&) const = default;
};

/// The ports that are opened or closed. `wanted` has been through `keep_port_numbers`.
std::vector<PortChange> port_changes(const Options& running, const Options& wanted);

}  // namespace fourmap::dataplane
