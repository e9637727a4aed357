// The client's side of RRDP (RFC 8182 section 3.4).
#pragma once

#include "validation/fetch/transfer.hpp"
#include "validation/objects/uri.hpp"

namespace fourmap::validation {

/// Brings `home`/files up to date, and adds to `notes` why a snapshot had to stand in for deltas.
///
/// The state is the last notification, which lies in `home` only while the files are what it
/// describes. Whatever interrupts an update, the next one therefore starts from a snapshot.
Result<> update_by_rrdp(const HttpsUri& notification, const Path& home, const Transfer& transfer,
                        std::vector<std::string>& notes);

}  // namespace fourmap::validation
