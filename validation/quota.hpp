// The quota of entries that one CA, with all below it, may add to a run.
//
// Anybody who holds a certificate can sign without end, and make more CAs to do it with. So each CA
// may have half of what its parent may, and the other half stays for its siblings.
#pragma once

#include "validation/chain.hpp"

namespace fourmap::validation {

/// A file is an entry, and so is each full KiB of it.
constexpr std::size_t entries_in_file(std::size_t bytes) { return 1 + bytes / 1024; }

/// Counts against `authority` and those above it. After one refusal, the CA whose limit was met is
/// refused everything, zero entries too.
Result<> charge_quota(const Authority& authority, std::size_t entries, const Limits& limits);

}  // namespace fourmap::validation
