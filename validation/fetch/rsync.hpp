// Fetching with the rsync program.
#pragma once

#include "validation/fetch/transfer.hpp"
#include "validation/objects/uri.hpp"

namespace fourmap::validation {

/// Copies a file, or a whole module, to HOST/PATH below `root`, which is an absolute path.
///
/// rsync puts each file in place whole, and manifests tell which sets of them are complete. So
/// however it ends, a transfer counts once the server has listed something, and only adds to
/// `warnings`. If nothing was listed, `root` is as old as it was, and this fails.
Result<> update_by_rsync(const RsyncUri& uri, const Path& root, const Transfer& transfer,
                         std::vector<std::string>& warnings);

}  // namespace fourmap::validation
