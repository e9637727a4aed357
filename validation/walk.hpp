// One validation run: from the trust anchors down through every CA, on all cores.
#pragma once

#include "validation/fetch/collector.hpp"
#include "validation/store.hpp"

namespace fourmap::validation {

/// `store` is null if last good copies are not wanted. The report is incomplete after `stop`.
Report walk(const std::vector<Tal>& tals, const Options& options, Collector& collector,
            Store* store, const std::stop_token& stop);

}  // namespace fourmap::validation
