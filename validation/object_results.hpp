// Validates the objects on a valid manifest, which gives payloads, child CAs and findings.
#pragma once

#include "validation/chain.hpp"

namespace fourmap::validation {

struct ObjectResults {
  Report report;  ///< Unsorted, and with duplicates.
  std::vector<Authority> children;

  /// Validates one file by its name's extension. Types that we do not know are ignored.
  void add(std::string_view name, net::ByteView contents, const Issuer& issuer,
           const Options& options, net::UnixTime now);
};

/// Moves the payloads and findings of `part` to the end of `whole`.
void merge(Report& whole, Report part);
/// Sorts, and keeps each payload once, at its latest expiry. Applies the limit of mapping prefixes
/// for a block. Drops what has expired by `now`, the end of the run.
void finish(Report& report, net::UnixTime now);

}  // namespace fourmap::validation
