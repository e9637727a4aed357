#include "bench/worker/edge_bench.hpp"

#include <random>

namespace fourmap::bench {
namespace {

using namespace dataplane;
using benchmark::State;

/// For two runners, and the worker that takes their samples.
constexpr unsigned workers = 3;

/// Entries about the peers' blocks and about ports, of which those that deny miss our traffic.
Acl thousand_entries(const Scene& scene) {
  std::mt19937 random(8);
  Acl acl{"edge", std::vector<AclEntry>(1000)};
  for (AclEntry& entry : acl.entries) {
    const net::Ipv4Address peer = scene.peers()[random() % scene.peers().size()].ipv4;
    (random() % 2 == 0 ? entry.source : entry.destination) =
        net::Ipv4Prefix::containing(peer, 16 + random() % 17);
    entry.permit = random() % 2 == 0;
    if (entry.permit && random() % 2 == 0) continue;
    entry.protocol = random() % 2 == 0 ? protocol::tcp : protocol::udp;
    const auto port = static_cast<std::uint16_t>(8 + random() % 10'000);
    entry.destination_port = {port, static_cast<std::uint16_t>(port + random() % 4 / 3 * 100)};
  }
  return acl;
}

/// All have a strict source check, counters, and samples of one packet in 1,000.
std::shared_ptr<Edge> make_edge(const Scene& scene, std::uint16_t vlans, bool filtered) {
  EdgeSettings settings{.circuits = {{.strict = true}}, .sample_rate = 1000};
  if (filtered) settings.acls = {thousand_entries(scene)};
  for (std::uint16_t vlan = 1; vlan <= vlans; ++vlan) {
    Circuit& circuit = settings.circuits.emplace_back(Circuit{.vlan = vlan, .strict = true});
    if (filtered) circuit.filters.fill({0, Rate{1'000'000'000, 2'500'000}});
  }
  return Edge::build(settings, workers);
}

void route_circuits(Scene& scene, bool present) {
  Batch batch;
  for (std::uint16_t number = 0; number < many_circuits; ++number) {
    const auto id = static_cast<NextHopId>(number + 2);
    batch.set_next_hop(id,
                       {{.vlan = std::uint16_t(number + 1), .destination = net::MacAddress{{2}}}});
    batch.set_route(block_of_circuit(number), present ? std::optional(id) : std::nullopt);
  }
  scene.tables().commit(batch);
}

void against_no_edge(State& state, const Direction& direction, bool many, bool filtered) {
  Scene& scene = internet_scene();
  const Setup plain{scene, direction, {.circuits = many}};
  Setup guarded = plain;
  guarded.number = 1;
  guarded.edge = make_edge(scene, many ? many_circuits : 0, filtered);
  if (many) route_circuits(scene, true);
  against_each_other(state, guarded, plain);
  if (many) route_circuits(scene, false);
  require(!guarded.edge->take_samples().empty(), "the edge has sampled nothing");
}

}  // namespace

void add_edge_measures(const Direction& direction) {
  const auto measure = [&](std::string_view name, std::string_view kind, const auto& body) {
    add(fmt::format("{}/{}{}{}", name, kind, kind.empty() ? "" : "_", direction.name), body);
  };
  const auto against_plain = [direction](const Mix& mix) {
    return [=](State& state) {
      against_each_other(state, {internet_scene(), direction, mix}, {internet_scene(), direction});
    };
  };
  measure("edge_checked", "",
          [=](State& state) { against_no_edge(state, direction, false, false); });
  measure("edge_circuits", "",
          [=](State& state) { against_no_edge(state, direction, true, false); });
  measure("edge_filtered", "",
          [=](State& state) { against_no_edge(state, direction, true, true); });

  const bool from_ipv4 = direction.traffic == Traffic::ipv4;
  const bool translates = direction.prefer == net::Forwarding::translation;
  measure("edge_drop", "forged", against_plain({.flood = Flood::forged}));
  measure("edge_drop", from_ipv4 ? "unroutable" : "misbound",
          against_plain({.flood = from_ipv4 ? Flood::unroutable : Flood::misbound}));
  measure("edge_tenth", "ping", against_plain({{Oddity::ping}}));
  measure("edge_tenth", "unauthorised", against_plain({{Oddity::unauthorised}}));
  if (translates) measure("edge_tenth", "fragment", against_plain({{Oddity::fragment}}));
  if (!translates && !from_ipv4) measure("edge_tenth", "stray", against_plain({{Oddity::stray}}));
}

}  // namespace fourmap::bench
