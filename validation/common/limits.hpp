// validation/common/ holds what the relying party, its fetchers and the CA all use: these limits,
// `Finding`, the `Bundle` format of stored files, and a `TaskPool`.
//
// It owns no state of its own. A `TaskPool` owns its threads; the rest are plain values, which any
// thread may use.
#pragma once

#include <chrono>
#include <cstddef>

namespace fourmap::validation {

/// What one repository or object may cost.
struct Limits {
  /// For one block. A PE compares each of them with each other.
  static constexpr std::size_t mapping_prefixes = 256;

  std::size_t object_bytes = 8 << 20;
  std::size_t point_bytes = 512 << 20;  ///< All that one manifest lists, which is held in memory.
  std::size_t repository_bytes = std::size_t{2} << 30;
  std::size_t repository_objects = 1'000'000;
  /// Files, KiB, certified ranges, bindings and ROA payloads below one trust anchor, together.
  std::size_t entries = 16'000'000;
  unsigned repositories = 2000;          ///< Below one trust anchor.
  unsigned depth = 32;                   ///< CAs below a trust anchor.
  unsigned fetches = 32;                 ///< Repositories that are fetched at one time.
  std::chrono::seconds fetch_time{900};  ///< For one repository by one protocol.
  /// How long a run after the first waits for a repository before it takes the last good copy.
  std::chrono::seconds fetch_patience{30};
};

}  // namespace fourmap::validation
