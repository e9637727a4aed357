// The neighbours that we have had Linux ask for, and that have not answered. Each holds an entry in
// Linux's neighbour table, which has 1,024 for all links by default: a scan must not fill it. There
// is no I/O in here.
#pragma once

#include "control/host/kernel_links.hpp"

namespace fourmap::control::host {

class OpenQuestions {
 public:
  static constexpr std::size_t most = 256;

  /// Returns the earlier ones that Linux should forget to make room: the oldest of the interface
  /// that has the most.
  std::vector<NeighbourKey> add(const std::set<NeighbourKey>& wanted, const KernelLinks& links);

 private:
  std::vector<NeighbourKey> open_;  ///< The oldest first.
};

}  // namespace fourmap::control::host
