// Asks the real forwarding code what it would do with a packet. Nothing is sent or counted.
#pragma once

#include "dataplane/api/explanation.hpp"

namespace fourmap::dataplane {

class Tables;

/// For any thread. `ports` is how many there are.
Result<Explanation> explain(const Tables& tables, std::size_t ports, const Probe& probe);

}  // namespace fourmap::dataplane
