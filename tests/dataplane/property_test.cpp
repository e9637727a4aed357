// Seeded random packets. `Pe` itself checks that all paths give the same bytes.
#include <numeric>
#include <random>

#include "tests/dataplane/support/pe.hpp"
#include "tests/support/routes.hpp"

namespace fourmap::test {
namespace {

/// Two PEs, each with six blocks: one for each prefix length.
struct Property : testing::TestWithParam<Forwarding> {
  Property() {
    for (std::uint32_t i = 0; i < 12; ++i) {
      const net::Binding block{net::Ipv4Prefix::containing({(20 + i) << 24}, 8),
                               numbered_prefix(i)};
      (i < 6 ? ingress : egress).local(block);
      (i < 6 ? egress : ingress).remote(block, GetParam());
    }
    ingress.settings.flow_label = true;
  }

  std::uint32_t below(std::size_t limit) { return random() % limit; }

  /// Zero octets are common here, since they make an embedded address ambiguous.
  net::Ipv4Address host(std::uint32_t first_block) {
    const std::uint32_t rest = below(1 << 24) << (below(8) == 0 ? 8 * below(3) : 0);
    return {(20 + first_block + below(6)) << 24 | (rest & 0xffffff)};
  }

  Packet any_packet() {
    const Packet packet = Packet(host(0), host(6))
                              .tos(int(below(256)))
                              .ttl(3 + int(below(253)))
                              .df(below(2) == 0)
                              .id(below(65536));
    const std::size_t size = below(below(4) == 0 ? 1100 : 30);
    const std::array all{packet.udp(size, int(below(65536))), packet.tcp(size, int(below(256))),
                         packet.echo(size), packet.carrying(47, pattern(size)),
                         packet.udp(size + 24).fragment(8 * below(3), 16)};
    return all[below(all.size())];
  }

  /// Packets of all kinds, as `ingress` and `egress` would get them.
  std::array<std::vector<Bytes>, 2> sound_packets(int count) {
    std::vector<Bytes> ipv4;
    for (int i = 0; i < count; ++i) {
      const Host from = host(0), to = host(6);
      const Packet packet = any_packet();
      const std::array all{
          packet, packet, packet.options({7, 7, 4, 0, 0, 0, 0}), packet.tcp(0, 2, {2, 4, 5, 180}),
          Packet(from, to).icmp(11, 0, 32 << 16, first(160, packet.between(to, from)))};
      ipv4.push_back(below(8) == 0 ? frame(all[below(all.size())], {5})
                                   : frame(all[below(all.size())]));
    }
    return {ipv4, ingress.send_frames(ipv4).frames};
  }

  static void expect_all_counted(Pe& pe, const std::vector<Bytes>& frames) {
    dataplane::Counters counters = pe.send_frames(frames).counters;
    pe.clock += 3'000'000'000;
    counters += pe.send_frames({}).counters;
    EXPECT_EQ(std::reduce(counters.by_drop.begin(), counters.by_drop.end()) +
                  std::reduce(counters.by_outcome.begin(), counters.by_outcome.end()),
              frames.size());
  }

  std::mt19937 random{7915};
  Pe ingress, egress;
};

TEST_P(Property, RoundTripKeepsPayloadAndChecksums) {
  std::vector<Bytes> frames, expected;
  for (int i = 0; i < 4000; ++i) {
    const Packet packet = any_packet();
    const Bytes bytes = packet;
    const bool whole = (net::load<std::uint16_t>(&bytes[6]) & 0x3fff) == 0;
    const Packet arriving = packet.ttl(bytes[8] - 2);
    frames.push_back(frame(bytes));
    expected.push_back(GetParam() == Forwarding::encapsulation ? arriving
                       : whole                                 ? arriving.df(false).id(0)
                                                               : arriving.df(false));
  }
  const Fate core = ingress.send_frames(frames);
  EXPECT_LT(core.counters[Event::slow_path], frames.size() / 2);
  EXPECT_THAT(egress.send_frames(core.frames), Sends(expected));
}

TEST_P(Property, EveryCutIsDroppedUnderAName) {
  const auto sound = sound_packets(30);
  for (const std::size_t tailroom : {0, 128}) {
    for (std::size_t side = 0; side < sound.size(); ++side) {
      Pe& pe = side == 0 ? ingress : egress;
      pe.buffers.tailroom = tailroom;
      std::vector<Bytes> cuts;
      for (const Bytes& whole : sound[side]) {
        for (std::size_t size = 0; size < whole.size(); size += size < 130 ? 1 : 97) {
          cuts.push_back(first(size, whole));
        }
      }
      const Fate fate = pe.send_frames(cuts);
      EXPECT_EQ(fate.counters[Drop::truncated], cuts.size());
      EXPECT_EQ(fate.counters.sent, 0);
    }
  }
}

TEST_P(Property, DamagedPacketsAreAllAccountedFor) {
  constexpr std::array<std::uint8_t, 16> telling{0,  1,  2,  3,  4,  6,    8,    17,
                                                 20, 43, 44, 58, 60, 0x45, 0x80, 0xff};
  for (int round = 0; round < 8; ++round) {
    auto frames = sound_packets(1000);
    for (std::size_t side = 0; side < frames.size(); ++side) {
      for (Bytes& bytes : frames[side]) {
        for (std::size_t hits = 1 + below(3); hits > 0; --hits) {
          const std::size_t at =
              below(2) == 0 ? 14 + below(10) : below(std::min<std::size_t>(bytes.size(), 110));
          bytes[at] = below(2) == 0 ? telling[below(telling.size())] : below(256);
        }
        // Most damage must get past the header checksum to be of interest.
        for (const std::ptrdiff_t at : {14, 54}) {
          if (std::ssize(bytes) < at + 20 || bytes[at] >> 4 != 4 || below(8) == 0) continue;
          bytes = first(at, bytes) + resealed({bytes.begin() + at, bytes.end()});
        }
      }
      Pe& pe = side == 0 ? ingress : egress;
      pe.buffers.tailroom = round % 2 == 0 ? 0 : 128;
      pe.settings.clamp_mss = round % 4 < 2;
      pe.settings.ipv4_mtu = round < 6 ? 1500 : 68;
      expect_all_counted(pe, frames[side]);
    }
  }
}

INSTANTIATE_TEST_SUITE_P(Both, Property,
                         testing::Values(Forwarding::translation, Forwarding::encapsulation),
                         [](const auto& test) { return std::string(control::name(test.param)); });

}  // namespace
}  // namespace fourmap::test
