// Validates the objects on a valid manifest, which gives payloads, child CAs and findings.
#pragma once

#include <limits>

#include "validation/chain.hpp"

namespace fourmap::validation {

/// Holds for every chain that leads to the CA, so expiries and evidence leave the chain out.
struct ObjectResults {
  Report report;  ///< Unsorted, and with duplicates.
  std::vector<std::shared_ptr<const CertifiedCa>> children;
  std::size_t entries = 0;  ///< What the quota was charged.
  bool met_quota = false;
  /// The last second before a certificate begins or ends, and so changes a verdict.
  net::UnixTime stable_until = std::numeric_limits<net::UnixTime>::max();

  /// Validates one file by its name's extension. Types that we do not know are ignored.
  /// `known` is what the same bytes gave earlier under a CA of the same identity, if anything.
  void add(std::string_view name, net::ByteView contents, const Issuer& issuer,
           const Options& options, net::UnixTime now,
           const std::shared_ptr<const CertifiedCa>& known = nullptr);
  void add(ObjectResults part);
};

/// Appends the payloads and findings of `part` to `whole`, as they count below `chain`.
void merge(Report& whole, const Report& part, const Chain& chain);
/// Sorts, and keeps each payload once, at its latest expiry. Applies the limit of mapping prefixes
/// for a block. Drops what has expired by `now`, the end of the run.
void finish(Report& report, net::UnixTime now);

}  // namespace fourmap::validation
