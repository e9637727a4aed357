// The network around the PE of the headline workload, in the forms that the PE and the plain router
// need.
//
//   65,000 hosts -- 1,000 neighbours -- 100 VLANs -- 2 ports -- PE -- 2 ports -- 2 core routers
#pragma once

#include "bench/scene/scene.hpp"
#include "load/workload.hpp"

namespace fourmap::bench {

inline constexpr load::workload::Customers customers;
/// The customer ports come first. Each core port leads to one of two equal-cost next hops.
inline constexpr dataplane::PortId customer_ports = 2, core_ports = load::workload::next_hops,
                                   all_ports = customer_ports + core_ports;

net::Ipv4Address local_host(unsigned number);
unsigned neighbour_of(net::Ipv4Address host);
/// One of `customers.routes()`.
net::Ipv4Prefix customer_route(unsigned number);

dataplane::Path neighbour_path(unsigned number);
dataplane::Path core_path(unsigned number);

/// Gives a scene's tables these ports, routes and next hops, and turns on MSS clamping.
void connect_to_network(Scene& scene);

}  // namespace fourmap::bench
