// Asks Linux how a neighbour is reached.
#pragma once

#include "control/bfd/config.hpp"
#include "control/host/netlink.hpp"

namespace fourmap::control::bfd {

struct Path {
  net::IpAddress local;
  net::IpAddress remote;
  unsigned ifindex = 0;  ///< 0 for multihop, whose packets may take any link.

  [[nodiscard]] bool multihop() const { return ifindex == 0; }
  bool operator==(const Path&) const = default;
};

/// This does not wait for those who write routes: Linux looks one up without the RTNL lock.
Result<Path> find_path(host::Netlink& netlink, const Neighbour& neighbour,
                       const SessionConfig& config);

}  // namespace fourmap::control::bfd
