// The data plane's counters as part of a message. Each goes by its name, so a release with other
// counters takes those that it knows.
#pragma once

#include "control/takeover/channel.hpp"
#include "control/takeover/parts.hpp"

namespace fourmap::control::takeover {

/// `edge` may be null.
Json encode_counts(const dataplane::Dataplane& dataplane, const dataplane::Edge* edge);
/// Only while the ports are released.
void count_on_from(const Json& counts, dataplane::Dataplane& dataplane, dataplane::Edge* edge);

}  // namespace fourmap::control::takeover
