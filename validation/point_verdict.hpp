// What one publication point gave, and the means to tell that it would give the same again.
//
// A server keeps these from one run to the next, in memory only: nothing in the cache on disk is
// believed without its signatures.
#pragma once

#include <absl/container/flat_hash_map.h>

#include "validation/common/file_stamp.hpp"
#include "validation/object_results.hpp"

namespace fourmap::validation {

/// The state of a publication point on disk.
struct PointSource {
  /// It fixes the contents of all files, and so the verdict.
  Digest manifest{};
  /// By name, where the empty one is the directory. They serve only to warn of later damage. None
  /// if the source was the last good copy.
  std::vector<std::pair<std::string, FileStamp>> stamps;
};

struct PointVerdict {
  PointSource source;
  Link manifest;
  Link crl;
  net::UnixTime validated_at = 0;
  ObjectResults objects;  ///< Its `entries` include the files.

  /// The chain of a CA, extended by the manifest and the CRL.
  [[nodiscard]] std::shared_ptr<const Chain> below(const std::shared_ptr<const Chain>& ca) const {
    return Chain::extend(Chain::extend(ca, manifest), crl);
  }

  [[nodiscard]] bool holds_at(net::UnixTime now) const {
    return now >= validated_at &&
           now <= std::min({manifest.expires, crl.expires, objects.stable_until});
  }
};
using VerdictPtr = std::shared_ptr<const PointVerdict>;

/// A CA's identity, and the index of its trust anchor.
using PointKey = std::pair<Digest, std::uint16_t>;
using Verdicts = absl::flat_hash_map<PointKey, VerdictPtr>;

}  // namespace fourmap::validation
