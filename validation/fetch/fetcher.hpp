// The collector that fetches: by RRDP, and by rsync where that fails.
#pragma once

#include "validation/collector.hpp"

namespace fourmap::validation {

/// Keeps each repository in a directory of its own below `directory`, so that no server can touch
/// what another has sent.
std::unique_ptr<Collector> fetch_into(const Path& directory, const Options& options);

}  // namespace fourmap::validation
