// The collector that fetches: by RRDP, and by rsync where that fails.
#pragma once

#include "validation/fetch/collector.hpp"

namespace fourmap::validation {

struct FetchOptions {
  bool rrdp = true;
  bool rsync = true;
  Path https_ca_file;  ///< Empty for the system's certificates.
  Limits limits;
};

/// Keeps each repository in a directory of its own below `directory`, so that no server can touch
/// what another has sent.
std::unique_ptr<Collector> fetch_into(const Path& directory, const FetchOptions& options);

}  // namespace fourmap::validation
