// Source checks, ACLs, policers, counters and samples on circuits.
#include <random>
#include <thread>

#include "dataplane/edge/policer.hpp"
#include "dataplane/observe/explain.hpp"
#include "tests/dataplane/support/pe.hpp"

namespace fourmap::test {
namespace {

using namespace dataplane;
using testing::ElementsAre;
using testing::FieldsAre;

net::Ipv4Prefix block_of(std::string_view text) { return net::Ipv4Prefix::parse(text).value(); }

/// The core is on port 0. Port 1 has 192.0.2.0/25 on VLAN 10, and the other half on VLAN 20.
struct EdgeTest : PeTest<Forwarding::both> {
  static constexpr std::size_t core = 0, first = 2, second = 3, in = 0, out = 1;

  EdgeTest() {
    for (const NextHopId vlan : {10, 20}) {
      pe.batch.set_next_hop(vlan, {{.port = 1, .vlan = vlan, .destination = net::MacAddress{{2}}}});
    }
    pe.batch.set_route(block_of("192.0.2.0/24"), 10);
    pe.batch.set_route(block_of("192.0.2.128/25"), 20);
    pe.settings.prefer = Forwarding::translation;
  }

  Fate from(int vlan, const Bytes& packet, std::size_t times = 1) {
    pe.set_edge(edge);
    return pe.send_frames(std::vector(times, frame(packet, {vlan})), 1);
  }
  Fate from_core(const Bytes& packet) {
    pe.set_edge(edge);
    return pe.send(packet);
  }
  void use_acl(std::size_t circuit, std::size_t direction, std::vector<AclEntry> entries,
               bool permit_by_default = true) {
    edge.acls = {{"edge", std::move(entries), permit_by_default}};
    edge.circuits[circuit].filters[direction].acl = 0;
  }
  [[nodiscard]] Packet tunnelled(const Packet& inner) const { return inbound6.carrying(4, inner); }

  EdgeSettings edge{
      .circuits = {{0, 0, "core"}, {1, 0, "trunk"}, {1, 10, "ten"}, {1, 20, "twenty"}}};
  const Host other = "192.0.2.200", other6 = embedded(near_prefix, other);
  const std::uint64_t workers = supported_vector_paths().size();
};

TEST_F(EdgeTest, AStrictCheckFollowsTheLongestRoute) {
  edge.circuits[first].strict = true;
  EXPECT_THAT(from(10, outbound), Sends(outbound6.ttl(63)));
  for (const Packet& forged : {Packet(other, far), Packet(other, far).echo(8),
                               Packet(other, far).ttl(1), Packet(other, near)}) {
    EXPECT_THAT(from(10, forged), Drops(Drop::source_check));
  }
  EXPECT_THAT(from(20, outbound), Sends(outbound6.ttl(63))) << "it has no check";
  EXPECT_EQ(pe.edge->count(first, Direction::in).forged, 4 * workers);

  pe.batch.set_route(block_of("192.0.2.128/25"), std::nullopt);
  EXPECT_THAT(from(10, Packet(other, far)), Sends(Packet(other6, far6).ttl(63)));
  pe.batch.set_route(block_of("192.0.2.33/32"), no_next_hop);
  EXPECT_THAT(from(10, outbound), Drops(Drop::source_check));
}

TEST_F(EdgeTest, AMultiHomedCustomerMaySendByEitherCircuit) {
  edge.circuits[second].strict = true;
  EXPECT_THAT(from(20, outbound), Drops(Drop::source_check));
  pe.batch.set_feasible(10, {circuit_key(PortId{1}, std::uint16_t{20})});
  EXPECT_THAT(from(20, outbound), Sends(outbound6.ttl(63))) << "by a route that is not the best";
  pe.batch.set_feasible(10, {});
  EXPECT_THAT(from(20, outbound), Drops(Drop::source_check));
  edge.circuits[first].customer = edge.circuits[second].customer = "acme";
  EXPECT_THAT(from(20, outbound), Sends(outbound6.ttl(63))) << "by the customer's other circuit";
}

TEST_F(EdgeTest, AListStandsAloneOrBesideTheRoutes) {
  edge.circuits[first].sources = {block_of("192.0.2.192/28"), block_of("192.0.2.192/26"),
                                  block_of("192.0.2.196/32"), block_of("10.0.0.0/8")};
  EXPECT_THAT(from(10, Packet(other, far)), Sends(Packet(other6, far6).ttl(63)));
  EXPECT_THAT(from(10, Packet("192.0.2.191", far)), Drops(Drop::source_check));
  EXPECT_THAT(from(10, outbound), Drops(Drop::source_check));
  edge.circuits[first].strict = true;
  EXPECT_THAT(from(10, outbound), Sends(outbound6.ttl(63)));
}

TEST_F(EdgeTest, AnErrorFromAnUnmappedRouterIsCheckedByItsQuote) {
  edge.circuits[first].strict = true;
  const auto error = [](const Host& router, const Host& about) {
    return Packet(router, far).icmp(3, 4, 1400, Packet(far, about));
  };
  EXPECT_EQ(from(10, error("10.9.9.9", near)).counters[Outcome::translated_4to6], 1);
  EXPECT_THAT(from(10, error("10.9.9.9", other)), Drops(Drop::source_check));
  EXPECT_THAT(from(10, error(other, near)), Drops(Drop::source_check));
}

TEST_F(EdgeTest, TheFirstMatchDecidesInEachForwardingType) {
  use_acl(first, out,
          {{.protocol = 17, .source_port = {53, 53}},
           {.protocol = 17, .destination = block_of("192.0.2.32/27"), .permit = false}});
  const Packet answer = inbound.udp(8, 53);
  EXPECT_THAT(from_core(inbound6.udp(8, 53)), Sends(answer.ttl(63)));
  EXPECT_THAT(from_core(tunnelled(answer)), Sends(answer.ttl(63)));
  EXPECT_THAT(from_core(inbound6), Drops(Drop::acl_out));
  EXPECT_THAT(from_core(inbound6.extension(60, Bytes(6))), Drops(Drop::acl_out));
  EXPECT_THAT(from_core(tunnelled(inbound)), Drops(Drop::acl_out));
  EXPECT_THAT(from_core(tunnelled(inbound.options({1, 1, 1, 1}))), Drops(Drop::acl_out));
  EXPECT_THAT(from(20, Packet(other, near)), Drops(Drop::acl_out));
  EXPECT_THAT(from_core(inbound6.tcp(0)), Sends(inbound.tcp(0).ttl(63)));

  EXPECT_THAT(pe.edge->matches(0, 0), FieldsAre(2 * workers, 2 * 36 * workers));
  EXPECT_EQ(pe.edge->matches(0, 1).packets, 5 * workers);
  EXPECT_THAT(pe.edge->matches(0, 2), FieldsAre(workers, 40 * workers));
  EXPECT_EQ(pe.edge->count(first, Direction::out).denied, 5 * workers);
}

TEST_F(EdgeTest, AnAclOnTheCoreSeesTheIpv4Packet) {
  use_acl(core, in, {{.protocol = 1, .source = block_of("198.51.100.0/24"), .permit = false}});
  EXPECT_THAT(from_core(inbound6.echo(8)), Drops(Drop::acl_in));
  EXPECT_THAT(from_core(tunnelled(inbound.echo(8))), Drops(Drop::acl_in));
  EXPECT_THAT(from_core(inbound6.icmp(1, 4, 0, outbound6)), Drops(Drop::acl_in));
  EXPECT_THAT(from_core(inbound6), Sends(inbound.ttl(63)));
}

TEST_F(EdgeTest, ADeniedPacketCausesNoErrorAndNoSearchForANeighbour) {
  use_acl(first, in, {}, false);
  EXPECT_THAT(from(10, outbound.ttl(1)), Drops(Drop::acl_in));
  pe.batch.set_next_hop(1, {dataplane::Path{}});
  EXPECT_THAT(from(10, outbound), Drops(Drop::acl_in));
}

TEST_F(EdgeTest, ACustomerCannotBuildATunnelThatTheFarPeWouldOpen) {
  pe.remote(binding("198.51.100.0/24", far_prefix), Forwarding::translation);
  pe.settings.icmp_unreachable = false;
  const Packet smuggled = outbound.carrying(4, outbound);
  EXPECT_THAT(from(10, smuggled), Drops(Drop::untranslatable_protocol));
  EXPECT_THAT(from(10, smuggled.fragment(0, 8)), Drops(Drop::untranslatable_protocol));
  const Packet private_one("10.0.0.1", "10.0.0.2");
  EXPECT_THAT(from(10, outbound.carrying(4, private_one)),
              Sends(outbound6.carrying(4, private_one).ttl(63)));
}

// RFC 1858 sections 3 and 4.
TEST_F(EdgeTest, NoFragmentSlipsPastAPort) {
  pe.settings.prefer = Forwarding::encapsulation;
  const Packet segment = outbound.tcp(40).id(9);
  const auto passes = [&](const Packet& packet) { return from(10, packet).packets.size() == 1; };
  const Packet tiny = outbound.carrying(6, Bytes(3)).id(9);

  use_acl(first, in, {{.protocol = 6, .destination_port = {80, 80}, .permit = false}});
  for (const Packet& each : {segment.fragment(0, 8), segment.fragment(8, 16), tiny}) {
    EXPECT_FALSE(passes(each));
  }
  EXPECT_TRUE(passes(outbound.udp(40).fragment(8, 16)));

  use_acl(first, in, {{.protocol = 6, .destination_port = {0, 80}}}, false);
  EXPECT_TRUE(passes(segment.fragment(0, 8)));
  EXPECT_FALSE(passes(segment.fragment(8, 16)));
  EXPECT_FALSE(passes(tiny));

  use_acl(first, in, {{.later_fragments = true}}, false);
  EXPECT_TRUE(passes(segment.fragment(8, 16)));
  for (const Packet& each : {segment, segment.fragment(0, 8), tiny}) EXPECT_FALSE(passes(each));

  use_acl(first, out, {{.protocol = 17, .destination_port = {7, 7}, .permit = false}});
  EXPECT_THAT(from_core(inbound6.udp(40).id(9).fragment(8, 16)), Drops(Drop::acl_out));
}

TEST_F(EdgeTest, TheDscpIsClearedOrSetAndEcnStays) {
  edge.circuits[first].trusts_dscp = false;
  use_acl(first, in, {{.protocol = 6, .dscp = 46}});
  edge.circuits[first].filters[out].acl = 0;
  EXPECT_THAT(from(10, outbound.tos(0x22)), Sends(outbound6.tos(2).ttl(63)));
  EXPECT_THAT(from(10, outbound.tcp(0).tos(0x21)), Sends(outbound6.tcp(0).tos(0xb9).ttl(63)));
  EXPECT_THAT(from(10, Packet(near, other).tos(0x22)), Sends(Packet(near, other).tos(2).ttl(63)));
  EXPECT_THAT(from_core(inbound6.tcp(0).tos(1)), Sends(inbound.tcp(0).tos(0xb9).ttl(63)));
  EXPECT_THAT(from_core(tunnelled(inbound.tcp(0))), Sends(inbound.tcp(0).tos(0xb8).ttl(63)));
  EXPECT_THAT(from_core(inbound6.tos(0x20)), Sends(inbound.tos(0x20).ttl(63)));
  pe.settings.prefer = Forwarding::encapsulation;
  EXPECT_THAT(from(10, outbound.tcp(0).tos(0x21)),
              Sends(outbound6.tos(0xb9).carrying(4, outbound.tcp(0).tos(0xb9).ttl(63))));
}

TEST_F(EdgeTest, AnEdgeForMoreWorkersHasWhatIsCountedUntilTheyGetIt) {
  use_acl(first, in, {{.protocol = 17}});
  edge.sample_rate = 1;
  from(10, outbound.udp(72), 3);
  const auto larger = Edge::build(edge, workers + 1, pe.edge.get());
  from(10, outbound.udp(72), 4);
  pe.edge = larger;
  from(10, outbound.udp(72), 5);
  EXPECT_EQ(pe.edge->count(first, Direction::in).passed.packets, 12 * workers);
  EXPECT_EQ(pe.edge->matches(0, 0).packets, 12 * workers);
  EXPECT_EQ(pe.edge->take_samples().size(), 12 * workers);
}

TEST_F(EdgeTest, CountersAreOfIpv4BytesAndOutlastAReload) {
  use_acl(first, in, {{.protocol = 17}});
  from(10, outbound.udp(72), 37);
  from(10, outbound.echo(72));
  from_core(tunnelled(inbound.udp(172)));
  from(10, outbound.udp(1472).df());  // Too big.

  edge.circuits.insert(edge.circuits.begin() + first, {1, 5, "five"});
  edge.acls[0].entries.insert(edge.acls[0].entries.begin(), {.protocol = 6});
  from(10, outbound.udp(72));
  const auto passed = [&](std::size_t circuit, Direction direction) {
    const auto [packets, bytes] = pe.edge->count(circuit, direction).passed;
    return std::pair(packets / workers, bytes / workers);
  };
  EXPECT_THAT(passed(first + 1, Direction::in), testing::Pair(39, 3900));
  EXPECT_THAT(passed(core, Direction::out), testing::Pair(39, 3900));
  EXPECT_THAT(passed(core, Direction::in), testing::Pair(1, 200));
  EXPECT_THAT(passed(first + 1, Direction::out), testing::Pair(1, 200));
  EXPECT_THAT(passed(first, Direction::in), testing::Pair(0, 0));
  EXPECT_EQ(pe.edge->matches(0, 0).packets, 0);
  EXPECT_EQ(pe.edge->matches(0, 1).packets, 38 * workers);
}

TEST_F(EdgeTest, SamplesShowTheIpv4PacketAndBothCircuits) {
  edge.sample_rate = 1;
  from_core(tunnelled(inbound.udp(500)));
  const auto samples = pe.edge->take_samples();
  ASSERT_EQ(samples.size(), workers);
  for (const Sample& sample : samples) {
    EXPECT_THAT(sample.circuits, ElementsAre(0, 4096 + 10));
    EXPECT_EQ(sample.length, 528);
    EXPECT_EQ(Bytes(sample.header.begin(), sample.header.begin() + sample.header_length),
              test::first(128, inbound.udp(500).ttl(63)));
  }

  from_core(inbound6.echo(8));
  for (const Sample& sample : pe.edge->take_samples()) EXPECT_EQ(sample.header[20], 8) << "ICMPv4";

  edge.sample_rate = 10;
  from(10, outbound, 5000);
  EXPECT_NEAR(pe.edge->take_samples().size() / double(workers), 500, 70);
  edge.sample_rate = 1;
  from(10, outbound, Edge::waiting_samples + 5);
  EXPECT_EQ(pe.edge->missed_samples(), 5 * workers);
}

TEST_F(EdgeTest, ExplainNamesTheEntryAndCountsNothing) {
  use_acl(first, in,
          {{.protocol = 6, .destination_port = {25, 25}, .permit = false},
           {.protocol = 6, .dscp = 10, .police = Rate{}}});
  pe.set_edge(edge);
  pe.commit();
  Probe probe{.source = near, .destination = far, .port = 1, .vlan = 10, .protocol = 6};
  const Observation passed = explain(pe.tables(), 2, probe)->observation;
  EXPECT_THAT(passed.circuits,
              ElementsAre(FieldsAre(Direction::in, "ten", "edge", 2, true, 10),
                          FieldsAre(Direction::out, "core", "", 0, false, std::nullopt)));
  probe.destination_port = 25;
  const Observation denied = explain(pe.tables(), 2, probe)->observation;
  EXPECT_EQ(std::get<Drop>(denied.fate), Drop::acl_in);
  EXPECT_THAT(denied.circuits, ElementsAre(testing::Field(&CircuitVisit::entry, 1)));
  EXPECT_EQ(pe.edge->matches(0, 0).packets + pe.edge->count(first, Direction::in).passed.packets,
            0);
}

TEST_F(EdgeTest, ExplainTakesThePortToWhichTheSourceIsRouted) {
  for (const PortId port : {0, 1}) pe.batch.set_port(port, {.role = Role::customer});
  pe.commit();
  const auto port_for = [&](const Host& source) {
    return explain(pe.tables(), 2, {source, far, std::nullopt, 10})->observation.received.port;
  };
  EXPECT_EQ(port_for(near), 1);
  EXPECT_EQ(port_for("203.0.113.1"), 0);
}

struct Policing : EdgeTest, testing::WithParamInterface<VectorPath> {
  Policing() { pe.keep_only(GetParam()); }
  /// Of 1000 bytes each.
  std::size_t passing(int vlan, const Packet& packet) {
    return from(vlan, packet.udp(972), 100).packets.size();
  }
  static constexpr Rate megabyte{8'000'000, 20'000};
};

TEST_P(Policing, LetsABurstAndThenTheRatePass) {
  edge.circuits[first].filters[in].police = megabyte;
  EXPECT_EQ(passing(10, outbound), 20);
  edge.circuits[second].strict = true;
  EXPECT_EQ(passing(10, outbound), 0) << "a reload does not fill the bucket";
  pe.clock += 7'100'000;
  EXPECT_EQ(passing(10, outbound), 7);
  pe.clock += 1'000'000'000'000'000'000;
  EXPECT_EQ(passing(10, outbound), 20);
  EXPECT_EQ(pe.edge->count(first, Direction::in).policed, 400 - 47);
}

TEST_P(Policing, AnEntryPolicesEachCircuitApart) {
  use_acl(first, in, {{.destination = block_of("198.51.100.2/32"), .police = megabyte}});
  edge.circuits[second].filters[in].acl = 0;
  EXPECT_EQ(passing(10, outbound), 20);
  EXPECT_EQ(passing(20, Packet(other, far)), 20);
  EXPECT_EQ(passing(10, Packet(near, "198.51.100.3")), 100);
}

TEST_P(Policing, LaterFragmentsGetTheLowestRateAndNoWayPastADeny) {
  pe.settings.prefer = Forwarding::encapsulation;
  const auto fragments = [&] {
    return from(10, outbound.udp(2000).fragment(8, 980), 100).packets.size();
  };
  std::vector<AclEntry> entries{
      {.protocol = 17, .destination_port = {53, 53}, .police = Rate{Rate::most, Rate::most_burst}},
      {.protocol = 17, .source_port = {123, 123}, .police = megabyte}};
  use_acl(first, in, entries);
  EXPECT_EQ(fragments(), 20);
  use_acl(first, in, entries, false);
  EXPECT_EQ(fragments(), 0);
  entries.push_back({.protocol = 17, .destination_port = {11211, 11211}, .permit = false});
  use_acl(first, in, entries);
  EXPECT_EQ(fragments(), 0);
  entries.insert(entries.begin(), {.later_fragments = true});
  use_acl(first, in, entries);
  EXPECT_EQ(fragments(), 100);
}

INSTANTIATE_TEST_SUITE_P(Each, Policing, testing::ValuesIn(supported_vector_paths()));

TEST(Policer, HoldsItsRateHoweverThePacketsSpreadOverWorkers) {
  constexpr unsigned workers = 16;
  std::mt19937 random(17);
  for (const std::uint64_t rate :
       {1'000'000ULL, 33'333'333ULL, 10'000'000'000ULL, 400'000'000'000ULL}) {
    for (const unsigned busy : {1U, 3U, workers}) {
      Policer policer({rate, std::max<std::uint64_t>(rate / 8 / 10'000, Rate::least_burst)},
                      workers);
      std::uint64_t time = 1'000'000'000, passed = 0;
      BurstClock clock(&time);
      for (int packet = 0; packet < 100'000; ++packet) {
        const std::uint32_t size = 64 + random() % 9000;
        time += size * 4'000'000'000ULL / rate;  // Twice the rate.
        const unsigned worker = random() % 100 == 0 ? random() % workers : random() % busy;
        passed += policer.admit(worker, size, clock) ? size : 0;
      }
      const double allowed = double(time - 1'000'000'000) * 1e-9 * double(rate) / 8;
      const double burst = std::max(double(rate) / 8e4, double(Rate::least_burst));
      EXPECT_NEAR((double(passed) - burst) / allowed, 1, 0.005) << rate << " on " << busy;
    }
  }
}

TEST(Policer, GivesEachTokenToOneOfSeveralThreads) {
  constexpr std::uint64_t bytes = 4'000'000, standing = 1;
  Policer policer({.burst_bytes = bytes}, 4);
  std::atomic<std::uint64_t> passed;
  {
    std::vector<std::jthread> threads(4);
    for (unsigned worker = 0; worker < threads.size(); ++worker) {
      threads[worker] = std::jthread([&, worker] {
        BurstClock clock(&standing);
        while (policer.admit(worker, 1, clock)) passed.fetch_add(1, std::memory_order_relaxed);
      });
    }
  }
  EXPECT_EQ(passed, bytes);
}

}  // namespace
}  // namespace fourmap::test
