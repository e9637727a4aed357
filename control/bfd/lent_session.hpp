// A session on its way to another process, in a take-over. Its sockets go with it, because the
// source port must stay the same (RFC 5881 section 4).
#pragma once

#include "control/bfd/status.hpp"
#include "io/fd.hpp"

namespace fourmap::control::bfd {

struct LentSession {
  Neighbour neighbour;
  net::IpAddress local;
  unsigned ifindex = 0;  ///< 0 for multihop.
  io::Fd receiver;
  io::Fd sender;
  /// The last packet each way, which is all of the session's state.
  Packet ours;
  Packet theirs;
  Counters counters;
  net::UnixTime since = 0;
};

}  // namespace fourmap::control::bfd
