// Where the routes of each IPv4 next hop lead, for the strict source check (RFC 3704 sections 2.2
// and 2.3). The check needs no table of its own: it looks the source up among the routes.
#pragma once

#include "dataplane/api/batch.hpp"
#include "dataplane/edge/circuits.hpp"

namespace fourmap::dataplane {

class ReturnPaths {
 public:
  /// `edge` may be null.
  void apply(const Batch::Changes& changes, const Circuits* edge);

  /// By leaf, while the edge checks sources: one of the customers that it leads to, or 0.
  [[nodiscard]] const CustomerId* customers() const { return customers_.data(); }
  [[nodiscard]] bool leads_to(NextHopId id, CustomerId customer, const Circuits& edge) const;

 private:
  void refresh(NextHopId id, const Circuits& edge);

  /// By `NextHopId`: the circuits of its paths, and those that are feasible besides.
  std::vector<std::array<std::vector<CircuitKey>, 2>> circuits_;
  std::vector<CustomerId> customers_;
};

}  // namespace fourmap::dataplane
