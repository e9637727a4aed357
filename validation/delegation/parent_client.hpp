// validation/delegation/ puts a CA into a hierarchy of others' machines. It has the client and the
// server of provisioning (parent_client.hpp, parent_server.hpp) and of publication
// (publication_client.hpp, publication_server.hpp), and what keeps a CA alive (upkeep.hpp).
//
// All state is in directories, and each step compares what is with what should be, so it may be
// killed and repeated at any point. Any thread or process may call anything: the directories' locks
// keep order. Those of `parent/`, of `publication/` and of the CA are taken in that order, and the
// CA's is never held while we wait for the network.
//
// This file has the child's side of RFC 6492.
#pragma once

#include "io/file.hpp"
#include "net/mapping.hpp"

namespace fourmap::validation::delegation {

/// Asks what the parent grants, gets the certificates for that, takes a rollover as far as is due,
/// and publishes. Returns when the next step of a rollover is due, if there is one.
Result<std::optional<net::UnixTime>> follow_parent(const Path& ca);

}  // namespace fourmap::validation::delegation
