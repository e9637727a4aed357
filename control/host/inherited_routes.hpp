// The routes that the daemon before us has left in Linux on purpose, in a take-over.
#pragma once

#include <map>

#include "control/host/config.hpp"
#include "control/host/kernel_links.hpp"
#include "control/host/netlink.hpp"

namespace fourmap::control::host {

struct InheritedRoutes {
  std::vector<net::Ipv4Prefix> learnt;
  std::vector<net::Ipv4Prefix> remote;
  std::vector<net::Ipv6Prefix> offered;
  std::map<NeighbourKey, std::uint32_t> objects;  ///< Nexthop objects, by gateway.

  /// It blocks. `virtual_interface` is an index, or 0.
  static InheritedRoutes read(Netlink& netlink, const VirtualInterfaceConfig& config,
                              unsigned virtual_interface);
};

}  // namespace fourmap::control::host
