// One validation run: from the trust anchors down through every CA, on all cores.
#pragma once

#include "validation/fetch/collector.hpp"
#include "validation/point_verdict.hpp"
#include "validation/store.hpp"

namespace fourmap::validation {

/// `store` is null if last good copies are not wanted. `verdicts` holds those of the last
/// run, and then those of this one. The report is incomplete after `stop`.
Report walk(const std::vector<Tal>& tals, const Options& options, Collector& collector,
            Store* store, Verdicts& verdicts, const std::stop_token& stop);

}  // namespace fourmap::validation
