// Ports, VLANs, routes and buffers.
#include <random>

#include "tests/dataplane/support/pe.hpp"

namespace fourmap::test {
namespace {

using dataplane::Role;
using testing::ElementsAre;
using Link = PeTest<Forwarding::translation>;

dataplane::Path path(int port, std::uint8_t neighbour, int vlan = 0, int mtu = 1500) {
  return {.port = dataplane::PortId(port),
          .vlan = std::uint16_t(vlan),
          .mtu = std::uint16_t(mtu),
          .source = {{2, 0, 0, 0, 0, 1}},
          .destination = net::MacAddress{{2, 0, 0, 0, 1, neighbour}}};
}

net::IpPrefix prefix(std::string_view text) { return *net::IpPrefix::parse(text); }

TEST_F(Link, PaddingIsStripped) {
  EXPECT_THAT(pe.send(outbound.udp(0).bytes() + Bytes(18, 0xaa)), Sends(outbound6.udp(0).ttl(63)));
  EXPECT_THAT(pe.send(inbound6.bytes() + Bytes(4, 0xaa)), Sends(inbound.ttl(63)));
  EXPECT_THAT(pe.send(inbound6.carrying(4, inbound.bytes() + Bytes(4, 0xaa))),
              Sends(inbound.ttl(63)));
}

TEST_F(Link, TagsComeOffAndGoOn) {
  pe.batch.set_next_hop(1, {path(1, 7, 0x123)});
  const Bytes link{2, 0, 0, 0, 1, 7, 2, 0, 0, 0, 0, 1, 0x81, 0, 1, 0x23, 0x86, 0xdd};
  const Fate fate = pe.send_frames(
      {frame(outbound), frame(outbound, {5}), frame(outbound, {5, 6}), frame(outbound, {5, 6, 7})});
  EXPECT_EQ(fate.frames, std::vector(4, link + outbound6.ttl(63)));
  EXPECT_THAT(fate.ports, ElementsAre(1, 1, 1, 1));
  EXPECT_EQ(fate.counters[Event::slow_path], 1);
}

TEST_F(Link, ServiceTagsAndStackedTagsGoOnInTheFastPath) {
  dataplane::Path service = path(1, 7, 0x123);
  service.vlan_type = 0x88a8;
  dataplane::Path stacked = service;
  stacked.inner_vlan = 0x456;
  const Bytes outer{2, 0, 0, 0, 1, 7, 2, 0, 0, 0, 0, 1, 0x88, 0xa8, 1, 0x23};
  const Bytes ipv4{8, 0}, ipv6{0x86, 0xdd};
  pe.remote(binding("203.0.113.0/24", far_prefix), Forwarding::encapsulation);
  const Packet other(near, "203.0.113.9");
  const Packet tunnel =
      Packet(near6, embedded(far_prefix, "203.0.113.9")).carrying(4, other.ttl(63));

  for (const auto& [way, link] :
       {std::pair{service, outer}, {stacked, outer + Bytes{0x81, 0, 4, 0x56}}}) {
    // With several paths, a flow's record lies elsewhere.
    for (const std::size_t paths : {1, 2}) {
      pe.batch.set_next_hop(1, std::vector(paths, way));
      const Fate fate = pe.send_frames(
          {frame(outbound), frame(other), frame(inbound6.carrying(4, inbound), {5, 6})});
      EXPECT_THAT(fate.frames, ElementsAre(link + ipv6 + outbound6.ttl(63), link + ipv6 + tunnel,
                                           link + ipv4 + inbound.ttl(63)));
      EXPECT_THAT(fate.ports, ElementsAre(1, 1, 1));
      EXPECT_EQ(fate.counters[Event::slow_path], 0);
    }
  }
  for (pe.buffers.headroom = 40; pe.buffers.headroom <= 48; ++pe.buffers.headroom) {
    EXPECT_THAT(pe.send(other), Sends(tunnel));
  }
}

TEST_F(Link, TheAddressOfAnUpperInterfaceCountsOnItsOwnVlanOnly) {
  const net::MacAddress theirs{{2, 0, 0, 0, 0, 1}};
  const std::array<std::pair<int, int>, 4> vlans{{{0, 0}, {10, 0}, {10, 20}, {20, 10}}};
  const std::array frames{frame(outbound), frame(outbound, {10}), frame(outbound, {10, 20}),
                          frame(outbound, {20, 10})};
  for (std::size_t ours = 0; ours < vlans.size(); ++ours) {
    const auto [vlan, inner] = vlans[ours];
    pe.batch.set_port(0,
                      {.mac = net::MacAddress{{2, 0, 0, 0, 0, 2}},
                       .upper_addresses = {{theirs, std::uint16_t(vlan), std::uint16_t(inner)}}});
    for (std::size_t sent = 0; sent < frames.size(); ++sent) {
      const Fate fate = pe.send_frames({frames[sent]});
      EXPECT_THAT(fate, sent == ours ? Sends(outbound6.ttl(63)) : Drops(Drop::other_station));
      if (sent == ours) {
        EXPECT_EQ(fate.counters[Event::slow_path], 0);
      }
    }
  }
  EXPECT_THAT(pe.send_frames({frame(outbound, {0xe000, 20, 0, 10})}), Sends(outbound6.ttl(63)));
}

TEST_F(Link, MappedIpv6OnlyFromTheCore) {
  pe.batch.set_port(1, {.role = Role::customer, .vlans = {{10, Role::core}}});
  EXPECT_THAT(pe.send(inbound6, 1), Drops(Drop::wrong_port));
  EXPECT_THAT(pe.send(outbound, 1), Sends(outbound6.ttl(63)));
  EXPECT_THAT(pe.send_frames({frame(inbound6, {0xe00a})}, 1), Sends(inbound.ttl(63)));
  EXPECT_THAT(pe.send_frames({frame(inbound6, {0})}, 1), Drops(Drop::wrong_port));
  EXPECT_THAT(pe.send_frames({frame(outbound, {11})}, 1), Drops(Drop::wrong_port));
}

TEST_F(Link, ServiceTagsGiveRolesToo) {
  pe.batch.set_port(1, {.role = Role::customer, .vlans = {{10, Role::core}}});
  for (const std::uint16_t type : {0x88a8, 0x9100}) {
    const auto tagged = [&](int outer, int inner) {
      Bytes bytes = frame(inbound6, {outer, inner});
      net::store<std::uint16_t>(&bytes[12], type);
      return bytes;
    };
    EXPECT_THAT(pe.send_frames({tagged(10, 11)}, 1), Sends(inbound.ttl(63)));
    EXPECT_THAT(pe.send_frames({tagged(11, 10)}, 1), Drops(Drop::wrong_port));
  }
}

TEST(BackupRule, ItsBlockIsASourceAndIsDeliveredToWhileTheRestGoesToThePreferredPe) {
  Pe pe;
  pe.local(binding("203.0.113.0/24", near_prefix))
      .remote(binding("198.51.100.0/24", far_prefix), Forwarding::translation);
  const net::Binding here = binding("192.0.2.0/24", near_prefix);
  const net::Binding there = binding("192.0.2.0/24", far_prefix);
  pe.authorise(here).authorise(there);
  pe.rules.offer({.rule = {here},
                  .source = control::Source::local,
                  .peer = 1,
                  .rank = 2ULL << 32,
                  .tracked = true});
  pe.rules.offer({.rule = {there, Forwarding::translation},
                  .source = control::Source::bgp,
                  .peer = 2,
                  .rank = 1ULL << 32});

  EXPECT_THAT(pe.send(Packet(near, far)), Sends(Packet(near6, far6).ttl(63)));
  EXPECT_THAT(pe.send(Packet(far6, near6)), Sends(Packet(far, near).ttl(63)));
  const Host neighbour = "203.0.113.5";
  EXPECT_THAT(pe.send(Packet(neighbour, near)),
              Sends(Packet(embedded(near_prefix, neighbour), embedded(far_prefix, near)).ttl(63)));
  pe.rules.revoke(here);
  EXPECT_THAT(pe.send(Packet(near, far)), Drops(Drop::source_not_local));
}

TEST_F(Link, OnlyIpForOurAddress) {
  Bytes arp = frame(outbound);
  arp[13] = 6;
  EXPECT_THAT(pe.send_frames({arp}), Drops(Drop::not_ip));
  pe.batch.set_port(0, {.mac = net::MacAddress{{2, 0, 0, 0, 0, 1}}});
  pe.batch.set_port(1, {.mac = net::MacAddress{{2, 0, 0, 0, 0, 2}}});
  EXPECT_THAT(pe.send(outbound, 0), Sends(outbound6.ttl(63)));
  EXPECT_THAT(pe.send(outbound, 1), Drops(Drop::other_station));
}

TEST_F(Link, TheHostKeepsItsOwnAddresses) {
  pe.batch.set_host_addresses({far, near6});
  EXPECT_THAT(pe.send(outbound), Drops(Drop::for_host));
  EXPECT_THAT(pe.send(inbound6), Drops(Drop::for_host));
  pe.batch.set_host_addresses({});
  EXPECT_THAT(pe.send(outbound), Sends(outbound6.ttl(63)));
  EXPECT_THAT(pe.send(inbound6), Sends(inbound.ttl(63)));
}

TEST_F(Link, TheLongestRouteWinsAndNextHopsChangeInPlace) {
  pe.batch.set_next_hop(2, {path(1, 2)});
  pe.batch.set_next_hop(3, {path(1, 3)});
  pe.batch.set_route(prefix("2001:db8::/32"), 2);
  pe.batch.set_route(prefix("2001:db8:2c6::/48"), 3);  // Does not cover the mapping prefix.
  pe.batch.set_route(prefix("192.0.2.33/32"), 3);
  EXPECT_EQ(pe.send(outbound).frames.at(0)[5], 2);
  EXPECT_EQ(pe.send(inbound6).frames.at(0)[5], 3);
  pe.batch.set_next_hop(2, {path(1, 9)});
  EXPECT_EQ(pe.send(outbound).frames.at(0)[5], 9);
  pe.batch.set_route(prefix("192.0.2.33/32"), dataplane::no_next_hop);
  EXPECT_EQ(pe.send(inbound6).counters[Drop::no_route], 1);
}

TEST_F(Link, PathsShareFlows) {
  pe.batch.set_next_hop(1, {path(0, 1), path(1, 2)});
  for (const Packet& packet : {outbound, inbound6}) {
    std::vector<Bytes> flows(200);
    for (int port = 0; port < 200; ++port) flows[port] = frame(packet.udp(8, port));
    EXPECT_NEAR(double(std::ranges::count(pe.send_frames(flows).ports, 1)), 100, 30);
  }
}

TEST_F(Link, APathHasItsOwnMtu) {
  pe.batch.set_next_hop(1, {path(0, 1, 0, 1300)});
  const Bytes packet = outbound.udp(1300).df();
  EXPECT_THAT(pe.send(packet), Drops(Drop::too_big, own_error(3, 4, 1280, packet)));
}

TEST_F(Link, NoNeighbour) {
  pe.batch.set_next_hop(1, {dataplane::Path{}});
  EXPECT_THAT(pe.send(outbound), Drops(Drop::no_neighbour));
  EXPECT_THAT(pe.send(inbound6), Drops(Drop::no_neighbour));
}

TEST_F(Link, AFullQueueIsADropAndNoOutcome) {
  pe.transmit_works = false;
  for (const Packet& packet : {outbound, outbound.udp(1400)}) {
    const Fate fate = pe.send(packet);
    EXPECT_THAT(fate, Drops(Drop::tx_full));
    EXPECT_EQ(fate.counters[Outcome::translated_4to6] + fate.counters.sent, 0);
  }
}

TEST_F(Link, JumbosInOneBufferOrChained) {
  pe.settings.ipv4_mtu = pe.settings.ipv6_mtu = 9000;
  for (const std::size_t segment_size : {16384, 2048, 37}) {
    pe.buffers.segment_size = segment_size;
    EXPECT_THAT(pe.send(outbound.tcp(8900).df()), Sends(outbound6.tcp(8900).ttl(63)));
    EXPECT_THAT(pe.send(inbound6.tcp(8900)), Sends(inbound.tcp(8900).df().ttl(63)));
  }
}

TEST_F(Link, TheLargestDatagram) {
  const Packet packet = outbound.udp(65507).id(3);
  std::vector<Bytes> parts;
  for (std::size_t at = 0; at < 65515; at += 1232) {
    parts.push_back(packet.between(near6, far6).ttl(63).fragment(at, 1232));
  }
  EXPECT_THAT(pe.send(packet), Sends(parts));
}

TEST_F(Link, NoHeadroom) {
  pe.buffers.headroom = 0;
  EXPECT_THAT(pe.send(outbound), Sends(outbound6.ttl(63)));
}

TEST_F(Link, ModesAndPortsShareABurst) {
  constexpr std::string_view tunnel_prefix = "2001:db8:300::/40";
  const Host other = "203.0.113.9", other6 = embedded(tunnel_prefix, other);
  pe.remote(binding("203.0.113.0/24", tunnel_prefix), Forwarding::encapsulation);
  pe.batch.set_next_hop(2, {path(1, 7, 5)});
  pe.batch.set_route(prefix(tunnel_prefix), 2);

  std::vector<Bytes> frames, on_first, on_second;
  std::mt19937 random(2473);
  for (int size = 0; size < 120; ++size) {
    const Packet out = Packet(near, other).udp(size), in = Packet(other, near).udp(size);
    const std::array<std::pair<Bytes, Bytes>, 4> cases{{
        {out, Packet(near6, other6).carrying(4, out.ttl(63))},
        {Packet(other6, near6).carrying(4, in), in.ttl(63)},
        {outbound.udp(size), outbound6.udp(size).ttl(63)},
        {inbound6.udp(size), inbound.udp(size).ttl(63)},
    }};
    const std::size_t kind = random() % cases.size();
    frames.push_back(frame(cases[kind].first));
    (kind == 0 ? on_second : on_first).push_back(cases[kind].second);
  }
  const Fate fate = pe.send_frames(frames);
  std::vector<Bytes> expected = on_first;
  expected.insert(expected.end(), on_second.begin(), on_second.end());
  EXPECT_THAT(fate, Sends(expected));
  EXPECT_EQ(std::ranges::count(fate.ports, 1), on_second.size());
  EXPECT_EQ(fate.counters[Outcome::encapsulated], on_second.size());
  EXPECT_EQ(fate.counters[Event::slow_path], 0);
}

TEST_F(Link, AFlowKeepsItsOrderAcrossBothPaths) {
  std::vector<Bytes> frames, expected;
  for (int i = 0; i < 100; ++i) {
    frames.push_back(frame(i % 3 == 0 ? outbound.udp(i).options({1}) : outbound.udp(i)));
    expected.push_back(outbound6.udp(i).ttl(63));
    if (i % 5 != 0) continue;
    frames.push_back(frame(inbound6.udp(i)));
    expected.push_back(inbound.udp(i).ttl(63));
  }
  EXPECT_THAT(pe.send_frames(frames), Sends(expected));
}

}  // namespace
}  // namespace fourmap::test
