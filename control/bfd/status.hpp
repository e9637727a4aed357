// What the control loop knows of a session, and operators are shown.
#pragma once

#include "control/bfd/config.hpp"
#include "control/bfd/packet.hpp"
#include "net/mapping.hpp"

namespace fourmap::control::bfd {

struct Counters {
  std::uint64_t sent = 0;
  std::uint64_t received = 0;
  std::uint64_t discarded = 0;  ///< For their contents, their TTL or their rate.
  std::uint64_t failures = 0;   ///< From Up to Down, but not for the neighbour's AdminDown.
};

/// From the BFD thread, at each change of state and once a second.
struct Report {
  State state = State::down;
  State remote_state = State::down;
  Diagnostic diagnostic = Diagnostic::none;
  Diagnostic remote_diagnostic = Diagnostic::none;
  bool remote_is_independent = false;  ///< Its C bit.
  Interval transmit_interval{};
  Interval detection_time{};
  Counters counters;

  /// Empty while there is no way to the neighbour.
  std::optional<net::IpAddress> local_address;
  bool multihop = false;
  std::string problem;  ///< What keeps it from coming up, if that is known.
};

struct Status : Report {
  Neighbour neighbour;
  SessionConfig config;
  net::UnixTime since = 0;  ///< When it last came up or went down.
  std::string last_error;   ///< Why it last went down.
};

}  // namespace fourmap::control::bfd
