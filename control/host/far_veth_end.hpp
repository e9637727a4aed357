// A look at the other end of a veth, where that is in a namespace that `ip netns` has named.
#pragma once

#include "control/host/netlink.hpp"

namespace fourmap::control::host {

struct FarVethEnd {
  std::string netns;
  std::string name;
  bool offloads_checksums = false;
};

/// `netns_id` is the link's IFLA_LINK_NETNSID. Empty if that namespace has no name, or if this
/// process may not enter it.
std::optional<FarVethEnd> find_far_veth_end(Netlink& netlink, std::int32_t netns_id,
                                            unsigned peer_index);

}  // namespace fourmap::control::host
