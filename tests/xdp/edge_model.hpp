// What edge.md says that source checks and ACLs do with a packet, by brute force. It takes over
// where `Model` has found the packet's way.
#pragma once

#include <functional>
#include <random>

#include "dataplane/api/edge.hpp"
#include "tests/xdp/model.hpp"

namespace fourmap::test {

class Pe;

class EdgeModel {
 public:
  /// Changes the circuits, their ACLs and the IPv4 routes at random, here and in `pe`.
  void change(Pe& pe, std::mt19937& random, const std::function<net::Ipv4Prefix()>& any_block);
  [[nodiscard]] std::vector<Ending> endings(const Model& model, const Probe& probe) const;

 private:
  /// Out of port 0, like everything.
  struct Route {
    net::Ipv4Prefix prefix;
    std::uint16_t vlan = 0;
    std::optional<std::uint16_t> other_vlan;  ///< Of a route that is not the best.
  };

  [[nodiscard]] const dataplane::Circuit& circuit(std::uint16_t vlan) const;
  [[nodiscard]] Route route(net::Ipv4Address address) const;
  [[nodiscard]] bool passes_source_check(const dataplane::Circuit& in,
                                         net::Ipv4Address source) const;
  [[nodiscard]] bool permits(const dataplane::Circuit::Filters& filters, const Probe::Flow& flow,
                             net::Ipv4Address source, net::Ipv4Address destination) const;

  dataplane::EdgeSettings edge_;
  std::vector<Route> routes_;
};

}  // namespace fourmap::test
