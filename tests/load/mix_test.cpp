// The workload, the generator's network, and the frames of a mix.
#include <gmock/gmock.h>

#include <map>
#include <set>

#include "load/checker.hpp"
#include "load/settings.hpp"

namespace fourmap::load {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using testing::Pair;
using workload::Kind;

TEST(Workload, HasItsShares) {
  const auto types = packet_types(*FrameSizes::parse("imix"), true);
  std::map<Kind, std::size_t> kinds;
  std::map<unsigned, std::size_t> sizes;
  for (const PacketType& type : types) {
    ++kinds[type.kind];
    ++sizes[type.size];
  }
  ASSERT_EQ(types.size(), 60'000);
  EXPECT_EQ(kinds[Kind::echo], 300);
  EXPECT_EQ(kinds[Kind::syn], 1200);
  EXPECT_EQ(kinds[Kind::tcp] + kinds[Kind::syn], 4 * kinds[Kind::udp]);
  EXPECT_THAT(sizes, ElementsAre(Pair(64, 35'000), Pair(594, 20'000), Pair(1518, 5000)));
}

TEST(Workload, SkewedDestinationsFollowZipfsLaw) {
  std::vector<net::Binding> remote;
  remote.reserve(100);
  for (std::uint32_t i = 0; i < 100; ++i) {
    remote.push_back({net::Ipv4Prefix::containing({0x0b000000 + 256 * i}, 24),
                      net::MappingPrefix::well_known()});
  }
  const auto blocks = RemoteBlocks::make(remote, *net::Ipv4Prefix::parse("198.18.0.0/16")).value();
  const auto counts = [&](bool skewed) {
    const auto hosts = blocks.draw(100'000, skewed).value();
    std::array<double, 100> by_block{};
    for (const Host& host : hosts) ++by_block[host.ipv4[2]];
    std::ranges::sort(by_block, std::greater());
    return by_block;
  };
  constexpr double harmonic_100 = 5.18738;
  const auto skewed = counts(true);
  for (const unsigned rank : {1, 2, 3, 10, 50}) {
    EXPECT_NEAR(skewed[rank - 1] * rank * harmonic_100, 100'000, 8000) << rank;
  }
  EXPECT_LT(counts(false).front(), 1150);
}

TEST(Layout, PutsEachHostOfTheWorkloadUnderOneRouteOfItsNeighbour) {
  const Layout layout =
      layout_of({.pe_customer_address = "100.64.0.1", .workload = "uniform"}).value();
  std::map<net::Ipv4Prefix, unsigned> routes;
  for (unsigned i = 0; i < layout.customers.routes(); ++i) routes[layout.route(i)] = i % 1000;
  std::set<net::Ipv4Address> addresses;
  for (const auto& [host, neighbour] : shuffled_hosts(layout)) {
    const auto address = net::Ipv4Address::from_bytes(host.ipv4);
    ASSERT_TRUE(layout.local.block.contains(address));
    ASSERT_EQ(routes.at(net::Ipv4Prefix::containing(address, 26)), neighbour);
    addresses.insert(address);
  }
  EXPECT_EQ(addresses.size(), 65'000);

  const auto all = layout.neighbours(Side::customer, {});
  ASSERT_EQ(all.size(), 1000);
  EXPECT_EQ(all[999].vlan, 199);
  EXPECT_EQ(all[999].macs.own.to_string(), "02:00:03:e7:00:02");
  EXPECT_EQ(all[999].peerings[0].pe.to_string(), "100.64.99.1");
  EXPECT_EQ(all[999].peerings[0].own.to_string(), "100.64.99.11");
}

TEST(Layout, CountsThatAreNotGivenYieldToThoseThatAre) {
  const auto counts = [](const Arguments& given) {
    const workload::Customers all = layout_of(given).value().customers;
    return std::array{all.hosts, all.neighbours, all.vlans, all.first_vlan};
  };
  EXPECT_THAT(counts({.vlan = "7-9"}), ElementsAre(3, 3, 3, 7));
  EXPECT_THAT(counts({.workload = "skewed", .hosts = "50"}), ElementsAre(50, 50, 50, 100));
  EXPECT_THAT(counts({.workload = "skewed", .neighbours = "8"}), ElementsAre(65'000, 8, 8, 100));
  EXPECT_THAT(counts({.workload = "skewed", .vlan = "none"}), ElementsAre(65'000, 1000, 1, 0));
}

/// One packet between 198.18.128.1 on VLAN 100 and 192.0.2.33, and two next hops.
struct OnePacket {
  explicit OnePacket(Kind kind, std::uint16_t size = 64)
      : type{size, 1234, 80, kind, static_cast<std::uint8_t>(kind == Kind::syn ? 2 : 16), 0xb8} {}

  [[nodiscard]] MixedFrames frames(const MixedFrames::Form& form) const {
    return {form,
            {{&far, 1}, {&local, 1}, {&type, 1}},
            layout.neighbours(form.on_core ? Side::core : Side::customer,
                              {{{2, 0, 0, 0, 0, 2}}, {{2, 0, 0, 0, 0, 1}}})};
  }
  [[nodiscard]] MixedFrames returned(Direction direction) const {
    return frames(MixedFrames::Form::returned(direction, Forwarder::pe, 1));
  }

  Layout layout = layout_of({.vlan = "100", .next_hops = "2"}).value();
  Host far{{0xc0000221}, *net::MappingPrefix::parse("2001:db8:100::/40")};
  LocalHost local = local_host(layout, 0);
  PacketType type;
};

constexpr std::uint64_t a_time = std::uint64_t{0x7'1234'5678} << MixedFrames::dropped_time_bits;

net::Bytes written(const MixedFrames& frames) {
  net::Bytes bytes(2000);
  bytes.resize(frames.write(bytes.data(), {0x0007'0000'0000'0004, a_time}));
  return bytes;
}

// Scapy made the expected bytes.
TEST(MixedFrames, AreWhatScapyBuilds) {
  const auto text = [](const MixedFrames& frames) {
    return fmt::format("{:02x}", fmt::join(written(frames), ""));
  };
  EXPECT_EQ(text(OnePacket(Kind::syn).frames(MixedFrames::Form::sent(Direction::to_core))),
            "02000000000102000000000281000064080045b8002e00004000400631ddc6128001c000022104d2"
            "005000070000000000046002123422160000020405b45678");
  EXPECT_EQ(text(OnePacket(Kind::echo, 67).returned(Direction::translate_4to6)),
            "02000000010202000000000186dd6b800000001d3a3f200100020000000100c61280010000002001"
            "0db801c0000200210000000000008000abe704d20050000700000000000412340000000000005678"
            "000102");
  EXPECT_EQ(text(OnePacket(Kind::udp).frames(MixedFrames::Form::sent(Direction::decapsulate))),
            "02000000000102000000010286dd6b800000002e044020010db801c0000200210000000000002001"
            "00020000000100c612800100000045b8002e00004000401131d2c0000221c6128001005004d2001a"
            "89ab000700000000000412340000000000005678");
}

TEST(MixedFrames, OnlyTheFlowLabelAndTheOuterHopLimitMayChange) {
  for (const Kind kind : {Kind::udp, Kind::tcp, Kind::syn, Kind::echo}) {
    const OnePacket packet(kind, 71);
    const auto free = [&](Direction direction) {
      const MixedFrames frames = packet.returned(direction);
      net::Bytes bytes = written(frames);
      EXPECT_EQ(frames.verify(bytes, a_time + 1000).value().sent_at, a_time);
      std::set<std::size_t> found;
      for (std::size_t bit = 0; bit < 8 * bytes.size(); ++bit) {
        bytes[bit / 8] ^= 1 << bit % 8;
        if (frames.verify(bytes, a_time)) found.insert(bit / 8);
        bytes[bit / 8] ^= 1 << bit % 8;
      }
      return found;
    };
    // Byte 3 is the number of the next hop.
    EXPECT_THAT(free(Direction::translate_4to6), ElementsAre(3, 15, 16, 17));
    EXPECT_THAT(free(Direction::encapsulate), ElementsAre(3, 15, 16, 17, 21));
    EXPECT_THAT(free(Direction::route_ipv4), ElementsAre(3));
    EXPECT_THAT(free(Direction::translate_6to4), ElementsAre());
    EXPECT_THAT(free(Direction::decapsulate), ElementsAre());
  }
}

TEST(MixedFrames, OnlyToCoreTakesEitherType) {
  const OnePacket packet(Kind::tcp);
  const MixedFrames translated = packet.returned(Direction::translate_4to6);
  const net::Bytes tunnel = written(packet.returned(Direction::encapsulate));
  const MixedFrames either = packet.returned(Direction::to_core);
  EXPECT_TRUE(either.verify(tunnel, 0).value().tunnel);
  EXPECT_FALSE(either.verify(written(translated), 0).value().tunnel);
  EXPECT_FALSE(either.verify(written(packet.returned(Direction::route_ipv4)), 0));
  EXPECT_FALSE(translated.verify(tunnel, 0));
}

TEST(MixedFrames, AnMssMayOnlyFallAndNeedsItsChecksum) {
  const OnePacket packet(Kind::syn);
  const MixedFrames frames = packet.returned(Direction::translate_4to6);
  const auto with_mss = [&](std::uint16_t mss, bool mend) {
    net::Bytes bytes = written(frames);
    net::store<std::uint16_t>(&bytes[76], mss);
    const auto before = net::load_raw<std::uint16_t>(&bytes[70]);
    if (mend)
      net::store_raw(&bytes[70],
                     net::updated(before, net::word(mss) + net::negated(net::word(1460))));
    return frames.verify(bytes, 0);
  };
  EXPECT_FALSE(with_mss(1460, true).value().clamped);
  EXPECT_TRUE(with_mss(1220, true).value().clamped);
  EXPECT_FALSE(with_mss(1220, false));
  EXPECT_FALSE(with_mss(1461, true));
  EXPECT_FALSE(with_mss(535, true));
}

TEST(MixedFrames, TheCheckerNamesWhatIsWrong) {
  const OnePacket packet(Kind::tcp, 128);
  const MixedFrames frames = packet.returned(Direction::decapsulate);
  const auto fault = [&](auto spoil) {
    net::Bytes bytes = written(frames);
    spoil(bytes);
    Checker checker(7, 1);
    checker.take(frames, bytes, 0);
    return checker.arrivals().first_fault;
  };
  EXPECT_EQ(fault([](auto& bytes) { ++bytes[15]; }), "its VLAN tag is 0x81000065, not 0x81000064");
  EXPECT_THAT(fault([](auto& bytes) { bytes.erase(bytes.begin() + 12, bytes.begin() + 16); }),
              HasSubstr("its VLAN tag is 0x0800"));
  EXPECT_THAT(fault([](auto& bytes) { ++bytes[54]; }), HasSubstr("TCP checksum"));
  EXPECT_EQ(fault([](auto& bytes) { ++bytes.back(); }), "byte 69 of its TCP data has changed");
  EXPECT_EQ(fault([](auto& bytes) { bytes.pop_back(); }), "it has 131 bytes, not 132");
}

}  // namespace
}  // namespace fourmap::load
