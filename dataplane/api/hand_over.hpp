// What one process's data plane gives to that of its successor, in a take-over.
#pragma once

#include "dataplane/api/dataplane.hpp"
#include "io/fd.hpp"

namespace fourmap::dataplane {

/// Both processes hold these descriptors for a while, so Linux sees nothing come or go.
struct HandedPort {
  PortStatus status;
  bool is_virtual = false;  ///< The virtual interface.
  io::Fd tun;               ///< Its TAP or TUN interface, if it has one.
  io::Fd xdp_link;          ///< What keeps an XDP program on its interface.
};

/// Where the predecessor's counters stood when it let go of the ports.
struct EarlierCounts {
  std::vector<Counters> workers;
  std::vector<std::pair<std::string, PortCounters>> ports;  ///< By name.
  std::vector<PrefixTraffic> traffic;
};

}  // namespace fourmap::dataplane
