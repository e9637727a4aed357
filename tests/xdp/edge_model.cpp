#include "tests/xdp/edge_model.hpp"

#include <algorithm>

#include "tests/dataplane/support/pe.hpp"

namespace fourmap::test {
namespace {

using dataplane::AclEntry;
using dataplane::Circuit;
using dataplane::PortRange;

constexpr std::array<std::uint16_t, 3> circuit_vlans{0, 10, 20};

AclEntry any_entry(std::mt19937& random, const std::function<net::Ipv4Prefix()>& any_block) {
  constexpr std::array<PortRange, 4> ranges{{{7, 7}, {0, 80}, {80, 1024}, {1025, 65535}}};
  AclEntry entry{.permit = random() % 2 == 0};
  if (random() % 2 == 0) entry.source = any_block();
  if (random() % 2 == 0) entry.destination = any_block();
  if (const unsigned choice = random() % 8; choice == 0) {
    entry.later_fragments = true;
  } else if (choice < 3) {
    entry.protocol = choice == 1 ? 1 : 4;
  } else if (choice < 7) {
    entry.protocol = choice == 3 ? 6 : 17;
    (random() % 2 == 0 ? entry.source_port : entry.destination_port) = ranges[random() % 4];
  }
  if (entry.permit && random() % 2 == 0) entry.dscp = random() % 64;
  return entry;
}

}  // namespace

void EdgeModel::change(Pe& pe, std::mt19937& random,
                       const std::function<net::Ipv4Prefix()>& any_block) {
  for (const Route& each : std::exchange(routes_, {}))
    pe.batch.set_route(each.prefix, std::nullopt);
  for (dataplane::NextHopId id = 2; id < 6; ++id) {
    Route route{any_block(), circuit_vlans[random() % 3]};
    if (route.prefix.length() == 0) continue;
    if (random() % 3 == 0) route.other_vlan = circuit_vlans[random() % 3];
    pe.batch.set_next_hop(id, {{.vlan = route.vlan, .destination = net::MacAddress{{2}}}});
    pe.batch.set_feasible(id, {route.other_vlan.value_or(route.vlan)});
    pe.batch.set_route(route.prefix, id);
    routes_.push_back(route);
  }

  edge_ = {};
  if (random() % 3 == 0) return pe.batch.set_edge(nullptr);
  for (const char* name : {"one", "two"}) {
    edge_.acls.push_back({name, std::vector<AclEntry>(random() % 6), random() % 5 != 0});
    for (AclEntry& entry : edge_.acls.back().entries) entry = any_entry(random, any_block);
  }
  for (const std::uint16_t vlan : circuit_vlans) {
    Circuit& circuit = edge_.circuits.emplace_back(Circuit{.vlan = vlan,
                                                           .customer = random() % 3 == 0 ? "a" : "",
                                                           .strict = random() % 2 == 0,
                                                           .trusts_dscp = random() % 2 == 0});
    while (random() % 3 == 0) circuit.sources.push_back(any_block());
    for (auto& filters : circuit.filters) {
      if (random() % 2 == 0) filters.acl = random() % 2;
    }
  }
  pe.set_edge(edge_);
}

/// A port's own circuit takes all frames that no other does.
const Circuit& EdgeModel::circuit(std::uint16_t vlan) const {
  const auto found = std::ranges::find(edge_.circuits, vlan, &Circuit::vlan);
  return found != edge_.circuits.end() ? *found : edge_.circuits.front();
}

EdgeModel::Route EdgeModel::route(net::Ipv4Address address) const {
  Route longest;
  for (const Route& each : routes_) {
    if (each.prefix.contains(address) && each.prefix.length() >= longest.prefix.length()) {
      longest = each;
    }
  }
  return longest;
}

/// "Any route for the source's longest match leads to the circuit", or to another of its customer.
bool EdgeModel::passes_source_check(const Circuit& in, net::Ipv4Address source) const {
  if (!in.strict && in.sources.empty()) return true;
  if (std::ranges::any_of(in.sources, [&](auto& each) { return each.contains(source); }))
    return true;
  const auto is_theirs = [&](std::uint16_t vlan) {
    return vlan == in.vlan || (!in.customer.empty() && circuit(vlan).customer == in.customer);
  };
  const Route back = route(source);
  return in.strict && (is_theirs(back.vlan) || (back.other_vlan && is_theirs(*back.other_vlan)));
}

bool EdgeModel::permits(const Circuit::Filters& filters, const Probe::Flow& flow,
                        net::Ipv4Address source, net::Ipv4Address destination) const {
  if (!filters.acl) return true;
  const dataplane::Acl& acl = edge_.acls[*filters.acl];
  const auto within = [](const PortRange& range, int port) {
    return range.first <= port && port <= range.last;
  };
  for (const AclEntry& entry : acl.entries) {
    if (entry.protocol.value_or(flow.protocol) != flow.protocol || !entry.source.contains(source) ||
        !entry.destination.contains(destination) ||
        (entry.later_fragments && !flow.later_fragment)) {
      continue;
    }
    // "An entry with ports that denies matches it", and one that permits "never lets it pass".
    const bool all_ports =
        entry.source_port == PortRange{} && entry.destination_port == PortRange{};
    if (flow.later_fragment ? all_ports || !entry.permit
                            : within(entry.source_port, flow.source_port) &&
                                  within(entry.destination_port, flow.destination_port)) {
      return entry.permit;
    }
  }
  return acl.permit_by_default;
}

std::vector<Ending> EdgeModel::endings(const Model& model, const Probe& probe) const {
  std::vector<Ending> ways = model.endings(probe);
  if (edge_.circuits.empty()) return ways;
  std::uint16_t vlan = 0;
  for (std::size_t at = 14; at < link_size(probe.frame) && vlan == 0; at += 4) {
    vlan = net::load<std::uint16_t>(&probe.frame[at]) % 4096;
  }
  const Circuit& in = circuit(vlan);
  const bool bare = probe.source.ipv4() != nullptr;

  std::vector<Ending> all;
  for (const Ending& way : ways) {
    const bool forwarded = way.destination.has_value();
    if (!forwarded) all.push_back(way);
    // These two may be found on a packet's way out, after the checks.
    if (!forwarded && !(bare && (way.name == "source-route" || way.name == "martian"))) continue;
    const net::Ipv4Address source = bare ? *probe.source.ipv4() : *way.source->ipv4();
    const net::Ipv4Address destination =
        bare ? *probe.destination.ipv4() : *way.destination->ipv4();
    Probe::Flow flow = probe.flow;
    if (probe.content == Probe::Content::tunnel && way.name != "decapsulated") flow.protocol = 4;
    // "An ICMP error from an address outside the local blocks is checked by the destination of the
    // packet that it quotes."
    const bool by_quote =
        bare && probe.content == Probe::Content::icmp_error && !model.is_local(source);
    const bool to_core = forwarded && way.destination->ipv6() != nullptr;
    if (bare && !passes_source_check(in, by_quote ? *probe.inner_destination.ipv4() : source)) {
      all.push_back({"source-check"});
    } else if (!permits(in.filters[0], flow, source, destination)) {
      all.push_back({"acl-in"});
    } else if (forwarded && !permits(circuit(to_core ? 0 : route(destination).vlan).filters[1],
                                     flow, source, destination)) {
      all.push_back({"acl-out"});
    } else {
      all.push_back(way);
    }
  }
  return all;
}

}  // namespace fourmap::test
