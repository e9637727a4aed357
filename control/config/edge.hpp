// Reads [[acl]], and the keys of ports and VLANs that make them circuits.
#pragma once

#include "control/config/section.hpp"
#include "control/host/config.hpp"
#include "dataplane/api/edge.hpp"

namespace fourmap::control::config {

/// `host` has the same ports, read already.
dataplane::EdgeSettings read_edge(const Section& root, const host::Config& host);

}  // namespace fourmap::control::config
