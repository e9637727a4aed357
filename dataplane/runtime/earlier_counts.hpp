// Adds a predecessor's counts to ours, so that no counter starts again at a take-over.
#pragma once

#include "dataplane/api/hand_over.hpp"

namespace fourmap::dataplane {

/// Those of workers that we lack go to the first.
void add_earlier(std::vector<Counters>& workers, const EarlierCounts& earlier);
void add_earlier(std::vector<PrefixTraffic>& traffic, const EarlierCounts& earlier);

}  // namespace fourmap::dataplane
