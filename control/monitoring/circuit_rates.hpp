// The bit rate of each circuit, by which the status page finds the busiest among thousands.
#pragma once

#include <absl/container/flat_hash_map.h>

#include "control/api/router.hpp"

namespace fourmap::control {

class CircuitRates {
 public:
  /// Bits of IPv4 a second, by `Direction`.
  using Rates = std::array<float, 2>;

  CircuitRates(io::Loop& loop, const api::Router& router);

  /// Zero until it has been read twice.
  [[nodiscard]] Rates of(const dataplane::Circuit& circuit) const;

 private:
  struct Known {
    io::Clock::time_point at;
    std::array<std::uint64_t, 2> bytes{};
    Rates rates{};
  };

  void read_some();

  const api::Router& router_;
  /// It outlasts a reload, which moves the circuits' indexes.
  absl::flat_hash_map<dataplane::CircuitKey, Known> known_;
  std::size_t next_ = 0;
  io::Timer timer_;
};

}  // namespace fourmap::control
