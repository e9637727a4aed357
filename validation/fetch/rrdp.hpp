// The client's side of RRDP (RFC 8182 section 3.4).
#pragma once

#include "validation/fetch/transfer.hpp"
#include "validation/objects/uri.hpp"

namespace fourmap::validation {

/// Brings `directory`/files up to date. Adds to `warnings` which objects were skipped, and why a
/// snapshot had to stand in for deltas.
///
/// The state is the last notification, which lies in `directory` only while the files are what it
/// describes. Whatever interrupts an update, the next one therefore starts from a snapshot.
Result<> update_by_rrdp(const HttpsUri& notification, const Path& directory,
                        const Transfer& transfer, std::vector<std::string>& warnings);

}  // namespace fourmap::validation
