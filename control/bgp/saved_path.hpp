// A path as a peer sent it to an earlier daemon.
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

struct SavedPath {
  Neighbour* from = nullptr;
  Family family = Family::ipv4;
  Nlri nlri;
  const SavedAttributes* shared = nullptr;
};

}  // namespace fourmap::control::bgp
