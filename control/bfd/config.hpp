// The BFD sessions that the config asks for. docs/bfd.md describes each key.
#pragma once

#include <chrono>
#include <map>
#include <optional>

#include "net/address.hpp"

namespace fourmap::control::bfd {

inline constexpr std::size_t session_limit = 1000;
/// What all sessions may send together, by their configured intervals.
inline constexpr unsigned packets_per_second_limit = 20'000;

struct Timers {
  /// Both Desired Min TX Interval and Required Min RX Interval.
  std::chrono::milliseconds interval{300};
  std::uint8_t multiplier = 3;

  bool operator==(const Timers&) const = default;
};

/// The far end of a session. There is one session for each (RFC 5882 section 4.4).
struct Neighbour {
  net::IpAddress address;
  std::string interface;  ///< Empty unless the address is link-local.

  [[nodiscard]] std::string to_string() const {
    return address.to_string() + (interface.empty() ? "" : "%" + interface);
  }
  auto operator<=>(const Neighbour&) const = default;
};

/// The `bfd` key of a BGP peer.
struct Options {
  Timers timers;
  /// Empty for a single hop if the neighbour is on one of our links, and else multihop.
  std::optional<bool> multihop;

  bool operator==(const Options&) const = default;
};

struct SessionConfig {
  Options options;
  std::optional<net::IpAddress> local_address;  ///< Empty to leave the choice to Linux.
  std::string peer;                             ///< The BGP peer that it watches, if any.
  bool next_hop = false;                        ///< It watches a static next hop.

  bool operator==(const SessionConfig&) const = default;
};

using Config = std::map<Neighbour, SessionConfig>;

}  // namespace fourmap::control::bfd
