// Reads the `bfd` key of BGP peers, and the [bfd] section.
#pragma once

#include "control/bfd/config.hpp"
#include "control/bgp/config.hpp"
#include "control/config/section.hpp"
#include "control/host/config.hpp"

namespace fourmap::control::bfd {

/// `192.0.2.2` or `fe80::2%eth2`.
Neighbour read_neighbour(const config::Value& value);
/// Empty if the peer has no BFD.
std::optional<Options> read_options(const config::Section& peer);
/// One session for each neighbour that is a peer with BFD, a [[bfd.next-hop]], or both.
Config read_config(const config::Section& root, const host::Config& host,
                   const std::optional<bgp::Config>& bgp);

}  // namespace fourmap::control::bfd
