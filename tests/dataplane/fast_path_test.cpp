// What real traffic is made of must stay on the fast path. `Pe` itself checks that all paths give
// the same bytes.
#include <random>
#include <set>

#include "tests/dataplane/support/pe.hpp"

namespace fourmap::test {
namespace {

struct FastPath : testing::TestWithParam<Forwarding> {
  FastPath() {
    pe.local(binding("192.0.2.0/24", near_prefix))
        .remote(binding("198.51.100.0/24", far_prefix), GetParam());
  }

  /// A packet as it looks in the core. A tunnel's own hop limit is 64.
  static Bytes in_core(const Packet& packet, const Host& from, const Host& to) {
    const Packet mapped = packet.between(from, to);
    return GetParam() == Forwarding::translation ? mapped : mapped.ttl(64).carrying(4, packet);
  }

  /// In both directions, `sent` must come out as `expected` does. Returns the counters.
  dataplane::Counters expect_fast(const Packet& sent, const Packet& expected) {
    Fate out = pe.send(sent);
    EXPECT_THAT(out, Sends(in_core(expected.ttl(63), near6, far6)));
    const Fate in = pe.send(in_core(sent.between(far, near), far6, near6));
    EXPECT_THAT(in, Sends(expected.between(far, near).ttl(63)));
    out.counters += in.counters;
    EXPECT_EQ(out.counters[Event::slow_path], 0);
    return out.counters;
  }

  static dataplane::Path path(unsigned number, std::uint16_t vlan = 0) {
    return {.port = dataplane::PortId(number % 2),
            .vlan = vlan,
            .destination = net::MacAddress{{2, 0, 0, 1, 0, std::uint8_t(number)}}};
  }

  Pe pe;
  const Packet outbound{near, far};
};

TEST_P(FastPath, Echoes) {
  const bool tunnel = GetParam() == Forwarding::encapsulation;
  for (const auto& [size, request] : {std::pair{0, true}, {57, true}, {1000, false}}) {
    const auto echo = [&](const Host& from, const Host& to) {
      return Packet(from, to).echo(size, request);
    };
    const Fate out = pe.send(echo(near, far));
    EXPECT_THAT(out, Sends(tunnel ? in_core(echo(near, far).ttl(63), near6, far6)
                                  : echo(near6, far6).ttl(63)));
    const Fate in = pe.send(tunnel ? in_core(echo(far, near), far6, near6) : echo(far6, near6));
    EXPECT_THAT(in, Sends(echo(far, near).ttl(63)));
    EXPECT_EQ(out.counters[Event::slow_path] + in.counters[Event::slow_path], 0);
  }
}

TEST_P(FastPath, AReplyOfNothingButZerosHasTheOtherZeroAsItsChecksum) {
  const Packet reply = Packet(far, near).icmp(0, 0, 0, {});
  const Bytes mapped = GetParam() == Forwarding::translation
                           ? Packet(far6, near6).icmp(129, 0, 0, {})
                           : in_core(reply, far6, near6);
  EXPECT_THAT(pe.send(mapped), Sends(reply.ttl(63)));
}

TEST_P(FastPath, SynsAreClampedWhereverTheirOptionLies) {
  pe.settings.clamp_mss = true;
  const int most = GetParam() == Forwarding::translation ? 1220 : 1200;
  for (std::size_t before = 0; before < 9; ++before) {
    const auto syn = [&](int mss) {
      return outbound.tcp(3, 0x02,
                          Bytes(before, 1) +
                              Bytes{2, 4, std::uint8_t(mss >> 8), std::uint8_t(mss)} +
                              Bytes(8 - before, 1));
    };
    EXPECT_EQ(expect_fast(syn(1460), syn(most))[Event::mss_clamped], 2) << before;
    EXPECT_EQ(expect_fast(syn(most), syn(most))[Event::mss_clamped], 0) << before;
  }
  const Packet no_syn = outbound.tcp(0, 0x10, {2, 4, 5, 180});
  expect_fast(no_syn, no_syn);
}

TEST_P(FastPath, FlowsUseAllPathsOfANextHopOfAnyWidth) {
  std::vector<Bytes> frames;
  frames.reserve(1000);
  for (int port = 0; port < 1000; ++port) frames.push_back(frame(outbound.udp(8, port)));
  for (const unsigned width : {2, 17, 3, 16, 40, 1}) {
    std::vector<dataplane::Path> paths;
    paths.reserve(width);
    for (unsigned number = 0; number < width; ++number) paths.push_back(path(number));
    pe.batch.set_next_hop(1, paths);
    const Fate fate = pe.send_frames(frames);
    std::set<unsigned> used;
    for (std::size_t i = 0; i < fate.frames.size(); ++i) {
      used.insert(fate.frames[i][5]);
      EXPECT_EQ(fate.ports[i], fate.frames[i][5] % 2);
    }
    EXPECT_EQ(fate.frames.size(), frames.size());
    EXPECT_EQ(used.size(), width);
    EXPECT_EQ(*used.rbegin(), width - 1);
    EXPECT_EQ(fate.counters[Event::slow_path], 0);
  }
}

TEST_P(FastPath, EachHostGetsItsLongestRoute) {
  const std::uint32_t first = near.ipv4()->value & ~0xffU;
  std::map<net::Ipv4Prefix, dataplane::NextHopId> routes;
  std::vector<Bytes> frames;
  for (std::uint32_t host = 2; host < 256; ++host) {
    const Host to{net::Ipv4Address{first + host}};
    frames.push_back(frame(in_core(Packet(far, to), far6, embedded(near_prefix, to))));
  }
  std::mt19937 random(24);
  for (dataplane::NextHopId id = 2; id < 40; ++id) {
    // Ever longer ones, so that the table must refine its last level again and again.
    const auto prefix =
        net::Ipv4Prefix::containing({first + std::uint8_t(random())}, 25 + std::min(id / 4, 7));
    pe.batch.set_next_hop(id, {path(id, 100 + id)});
    pe.batch.set_route(prefix, routes[prefix] = id);
    const Fate fate = pe.send_frames(frames);
    ASSERT_EQ(fate.frames.size(), frames.size());
    EXPECT_EQ(fate.counters[Event::slow_path], 0);
    for (std::size_t i = 0; i < fate.frames.size(); ++i) {
      const net::Ipv4Address to{net::load<std::uint32_t>(&fate.packets[i][16])};
      int vlan = 0;
      for (const auto& [route, next_hop] : routes)
        vlan = route.contains(to) ? 100 + next_hop : vlan;
      EXPECT_EQ(link_size(fate.frames[i]) == 14 ? 0 : net::load<std::uint16_t>(&fate.frames[i][14]),
                vlan)
          << to.to_string();
    }
  }
}

INSTANTIATE_TEST_SUITE_P(BothTypes, FastPath,
                         testing::Values(Forwarding::translation, Forwarding::encapsulation));

}  // namespace
}  // namespace fourmap::test
