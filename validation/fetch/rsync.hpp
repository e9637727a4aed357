// Fetching with the rsync program.
#pragma once

#include "validation/fetch/transfer.hpp"
#include "validation/objects/uri.hpp"

namespace fourmap::validation {

/// Copies a file, or a whole module, to HOST/PATH below `root`, which is an absolute path.
Result<> update_by_rsync(const RsyncUri& uri, const Path& root, const Transfer& transfer);

}  // namespace fourmap::validation
