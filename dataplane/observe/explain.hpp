// This folder shows operators what becomes of packets. Taps copy live ones, on the workers'
// threads. `explain` asks the real forwarding code about one that is never sent or counted, on the
// caller's thread. It owns nothing but the packets that wait in a `Tap`.
#pragma once

#include "dataplane/api/explanation.hpp"

namespace fourmap::dataplane {

class Tables;

/// For any thread. `ports` is how many there are.
Result<Explanation> explain(const Tables& tables, std::size_t ports, const Probe& probe);

}  // namespace fourmap::dataplane
