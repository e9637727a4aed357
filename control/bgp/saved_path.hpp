// Paths as a peer sent them to an earlier daemon.
#pragma once

#include "control/bgp/rib.hpp"
#include "control/bgp/wire/extension.hpp"
#include "control/bgp/wire/nlri.hpp"

namespace fourmap::control::bgp {

/// What many of them share.
struct SavedAttributes {
  Attributes attributes;
  net::IpAddress next_hop;
  std::optional<net::Ipv6Address> link_local;
  std::optional<Tunnel> tunnel;  ///< A rule needs it.
  bool usable = false;           ///< An UPDATE with these would be accepted.
};

/// Those that could have come in one UPDATE. Policy is prepared once for them all.
struct SavedPaths {
  Neighbour* from = nullptr;
  Family family = Family::ipv4;
  const SavedAttributes* shared = nullptr;
  std::vector<Nlri> nlri;
};

}  // namespace fourmap::control::bgp
