// Bringing the publication server up to what a delegated CA has stored (RFC 8181).
#pragma once

#include "validation/sign/ca.hpp"

namespace fourmap::validation::delegation {

/// Lists what the server has, and sends the difference in one query, so it does not matter where an
/// earlier try ended. `if_changed` believes our note of the last success, and `always` does not.
enum class Ask : std::uint8_t { if_changed, always };
Result<> publish(const Path& ca, Ask ask = Ask::if_changed);

/// Whether the server has confirmed all that is stored.
Result<bool> is_published(const Path& ca);

/// Unlocks a CA of either kind, and does what its `commit` has left to do.
Result<> publish_committed(Ca ca);

}  // namespace fourmap::validation::delegation
