// Whose packets go when a shared store is full: those of the ports, circuits and sources that hold
// the most. Refusing the newcomer would let whoever came first, which is the flood, keep the store.
#pragma once

#include <absl/container/flat_hash_map.h>

#include <array>
#include <span>
#include <vector>

namespace fourmap::dataplane {

/// What one packet takes of a store.
struct Claim {
  /// Those that it is charged to, such as its port, its circuit and its source. Each place in the
  /// array has numbers of its own.
  std::array<std::uint64_t, 4> holders{};
  std::uint32_t size = 1;
  std::uint64_t arrival = 0;  ///< Grows with the time.
};

class FairShare {
 public:
  /// Holders of up to this much count as equal, so that a host with a few packets is not taken for
  /// worse than a flood that forges a source for each.
  static constexpr std::uint32_t modest = 16;

  /// The indexes of the claims, from the first that should go to the last: by what their holders
  /// have together, and then the oldest. Good until the next call.
  std::span<const std::uint32_t> rank(std::span<const Claim> claims);

 private:
  absl::flat_hash_map<std::uint64_t, std::uint32_t> held_;
  std::vector<std::uint32_t> weights_;
  std::vector<std::uint32_t> order_;
};

}  // namespace fourmap::dataplane
