// The generator's frames, and what its checker lets pass.
#include <gmock/gmock.h>

#include <map>
#include <random>
#include <set>

#include "load/checker.hpp"

namespace fourmap::load {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;

constexpr std::uint16_t this_trial = 7;
constexpr std::array directions{Direction::translate_4to6, Direction::translate_6to4,
                                Direction::encapsulate, Direction::decapsulate};

net::Binding binding(std::string_view block, std::string_view prefix) {
  return {net::Ipv4Prefix::parse(block).value(), net::MappingPrefix::parse(prefix).value()};
}

Result<std::vector<Host>> far_hosts(std::vector<net::Binding> remote, const net::Ipv4Prefix& local,
                                    std::size_t count) {
  const auto blocks = RemoteBlocks::make(std::move(remote), local);
  return blocks ? blocks->draw(count) : std::unexpected(blocks.error());
}

Scene scene(Forwarder forwarder = Forwarder::pe) {
  const auto local = binding("198.18.0.0/16", "2001:2:0:1::/64");
  return {
      .forwarder = forwarder,
      .customer = {{{2, 0, 0, 0, 0, 2}}, {{2, 0, 0, 0, 0, 1}}},
      .core = {{{2, 0, 0, 0, 1, 2}}, {{2, 0, 0, 0, 1, 1}}},
      .local = local_host(local),
      .far = far_hosts({binding("192.0.2.33/32", "2001:db8:100::/40")}, local.block, 4).value()};
}

FrameSizes sizes(std::string_view text) { return FrameSizes::parse(text).value(); }

net::Bytes frame(const Frames& frames, std::uint64_t number, std::uint64_t sent_at = 0,
                 std::uint16_t of_trial = this_trial) {
  net::Bytes bytes(FrameSizes::largest + 40);
  bytes.resize(frames.write(bytes.data(), {Mark::first_tag(of_trial, 0) + number, sent_at}));
  return bytes;
}

std::string hex(net::ByteView bytes) { return fmt::format("{:02x}", fmt::join(bytes, "")); }

// Scapy made the expected bytes, and the far address is the example of RFC 6052 section 2.4.
TEST(Frames, AreWhatScapyBuilds) {
  const Scene pe = scene();
  EXPECT_EQ(hex(frame(pe.sent(Direction::translate_4to6, sizes("64")), 5, 9)),
            "02000000000102000000000208004500002e000040004011328ac6128001c0000221c0200007001a"
            "edef05000000000007000900000000000000346d");
  EXPECT_EQ(hex(frame(pe.returned(Direction::translate_4to6, sizes("67")), 5, 9)),
            "02000000010202000000010186dd60000000001d113f200100020000000100c61280010000002001"
            "0db801c000020021000000000000c0200007001d903805000000000007000900000000000000346d"
            "000102");
  EXPECT_EQ(hex(frame(pe.sent(Direction::decapsulate, sizes("64")), 5, 9)),
            "02000000010102000000010286dd60000000002e044020010db801c0000200210000000000002001"
            "00020000000100c61280010000004500002e000040004011328ac0000221c6128001c0200007001a"
            "edef05000000000007000900000000000000346d");
}

TEST(Frames, FollowTheSequenceOfSizes) {
  const Scene pe = scene();
  const Frames frames = pe.returned(Direction::encapsulate, sizes("aag"));
  std::array<std::size_t, 4> lengths{};
  for (std::size_t i = 0; i < lengths.size(); ++i) lengths[i] = frame(frames, i).size();
  EXPECT_THAT(lengths, ElementsAre(100, 100, 1554, 100));
}

/// The bytes in which some bit may change unnoticed.
std::set<std::size_t> free_bytes(const Frames& frames) {
  std::set<std::size_t> free;
  net::Bytes bytes = frame(frames, 1, 12345);
  EXPECT_TRUE(frames.verify(bytes));
  for (std::size_t bit = 0; bit < 8 * bytes.size(); ++bit) {
    bytes[bit / 8] ^= 1 << bit % 8;
    if (frames.verify(bytes)) free.insert(bit / 8);
    bytes[bit / 8] ^= 1 << bit % 8;
  }
  return free;
}

TEST(Frames, OnlyTheFlowLabelAndTheOuterHopLimitMayChange) {
  const Scene pe = scene(), swap = scene(Forwarder::mac_swap);
  for (const char* size : {"64", "129"}) {
    const auto free = [&](const Scene& in, Direction direction) {
      return free_bytes(in.returned(direction, sizes(size)));
    };
    EXPECT_THAT(free(pe, Direction::translate_4to6), ElementsAre(15, 16, 17));
    EXPECT_THAT(free(pe, Direction::encapsulate), ElementsAre(15, 16, 17, 21));
    EXPECT_THAT(free(pe, Direction::translate_6to4), ElementsAre());
    EXPECT_THAT(free(pe, Direction::decapsulate), ElementsAre());
    for (const Direction direction : directions) EXPECT_THAT(free(swap, direction), ElementsAre());
  }
}

TEST(Frames, OnlyATranslatorChoosesTheIdentification) {
  const Scene pe = scene();
  for (const Direction direction : {Direction::translate_6to4, Direction::decapsulate}) {
    const Frames frames = pe.returned(direction, sizes("64"));
    net::Bytes bytes = frame(frames, 0);
    net::store<std::uint32_t>(&bytes[18], 0x1234'0000);
    net::store_raw<std::uint16_t>(&bytes[24], 0);
    net::store_raw(&bytes[24], net::checksum(net::sum_words<5>(&bytes[14])));
    EXPECT_EQ(frames.verify(bytes).has_value(), direction == Direction::translate_6to4);
  }
}

TEST(Frames, NeverLeaveWithoutAChecksum) {
  const Scene pe = scene();
  const Frames frames = pe.sent(Direction::translate_4to6, sizes("64"));
  std::set<std::uint16_t> checksums;
  std::array<std::uint8_t, 60> bytes{};
  for (std::uint64_t tick = 0; tick < 0x10000; ++tick) {
    frames.write(bytes.data(), {0, tick});
    checksums.insert(net::load<std::uint16_t>(&bytes[40]));
  }
  EXPECT_EQ(checksums.size(), 0xffff);
  EXPECT_FALSE(checksums.contains(0));
}

TEST(Checker, CountsEachFrameOnce) {
  const Scene pe = scene();
  const Frames frames = pe.returned(Direction::translate_4to6, sizes("64"));
  Checker checker(this_trial, 1);
  for (const unsigned number : {0, 1, 3, 2, 2, 900}) checker.take(frames, frame(frames, number), 0);
  checker.take(frames, frame(frames, 4, 0, this_trial - 1), 0);
  checker.take(frames, net::Bytes(90, 0xff), 0);
  checker.take(frames, {}, 0);
  checker.take(frames, frame(frames, 5 + SeenNumbers::memory), 0);
  checker.take(frames, frame(frames, 1), 0);  // By now it cannot be told from a first coming.
  const Arrivals& got = checker.arrivals();
  EXPECT_THAT((std::array{got.received, got.reordered, got.duplicated, got.other, got.wrong}),
              ElementsAre(6, 1, 1, 4, 0));
}

TEST(Checker, NamesWhatIsWrong) {
  const Scene pe = scene();
  const Frames frames = pe.returned(Direction::decapsulate, sizes("128"));
  const auto fault = [&](auto spoil) {
    net::Bytes bytes = frame(frames, 0);
    spoil(bytes);
    Checker checker(this_trial, 1);
    checker.take(frames, bytes, 0);
    EXPECT_EQ(checker.arrivals().received, 0);
    EXPECT_EQ(checker.arrivals().wrong, 1);
    return checker.arrivals().first_fault;
  };
  EXPECT_EQ(fault([](auto& bytes) { ++bytes[22]; }), "its IPv4 TTL is 0x40, not 0x3f");
  EXPECT_EQ(fault([](auto& bytes) { ++bytes[29]; }),
            "its IPv4 source is 0xc0000222, not 0xc0000221");
  EXPECT_EQ(fault([](auto& bytes) { ++bytes[24]; }), "its IPv4 checksum is wrong");
  EXPECT_THAT(fault([](auto& bytes) { ++bytes[40]; }), HasSubstr("UDP checksum"));
  EXPECT_EQ(fault([](auto& bytes) { ++bytes.back(); }), "byte 81 of its UDP data has changed");
  EXPECT_EQ(fault([](auto& bytes) { bytes.pop_back(); }), "it has 127 bytes, not 128");
}

TEST(Checker, TimesOnlyTheFramesThatItIsAskedTo) {
  const Scene pe = scene();
  const Frames frames = pe.returned(Direction::encapsulate, sizes("64"));
  Checker checker(this_trial, 1);
  checker.time_from(1000);
  checker.take(frames, frame(frames, 0, 999), 2000);
  checker.take(frames, frame(frames, 1, 1000), 1042);
  EXPECT_EQ(checker.delays().count(), 1);
  EXPECT_EQ(checker.delays().percentile(50), 42);
}

TEST(Hosts, HaveThePrefixOfTheirLongestBlock) {
  std::mt19937 random(1);
  std::map<net::Ipv4Prefix, net::MappingPrefix> blocks;
  while (blocks.size() < 200) {
    const net::Ipv4Address address{0x0b000000 | static_cast<std::uint32_t>(random() & 0xffff)};
    blocks.emplace(net::Ipv4Prefix::containing(address, 16 + random() % 17),
                   *net::MappingPrefix::parse(fmt::format("3fff:{:x}::/32", blocks.size())));
  }
  std::vector<net::Binding> remote;
  remote.reserve(blocks.size());
  for (const auto& [block, prefix] : blocks) remote.push_back({block, prefix});
  std::ranges::shuffle(remote, random);
  const auto local = *net::Ipv4Prefix::parse("11.0.0.0/18");
  std::set<net::Ipv4Address> distinct;
  const auto hosts = far_hosts(remote, local, 2000).value();
  for (const Host& host : hosts) {
    const auto address = net::Ipv4Address::from_bytes(host.ipv4);
    unsigned length = 32;
    while (!blocks.contains(net::Ipv4Prefix::containing(address, length))) --length;
    ASSERT_EQ(host.ipv6, blocks.at(net::Ipv4Prefix::containing(address, length)).embed(address));
    ASSERT_FALSE(local.contains(address));
    distinct.insert(address);
  }
  EXPECT_GT(distinct.size(), 1000);
}

TEST(Hosts, AreRefusedIfTheyCannotBeDrawn) {
  const auto one = binding("11.0.0.0/24", "3fff:1::/32");
  const auto other = binding("11.0.0.0/24", "3fff:2::/32");
  const auto local = *net::Ipv4Prefix::parse("198.18.0.0/16");
  EXPECT_TRUE(far_hosts({one, one}, local, 1));
  EXPECT_THAT(far_hosts({one, other}, local, 1).error(), HasSubstr("11.0.0.0/24 has two"));
  EXPECT_THAT(far_hosts({one}, one.block, 1).error(), HasSubstr("neither local nor martian"));
}

TEST(FrameSizes, AreNumbersGenomesOrImix) {
  EXPECT_THAT(sizes("AAAFG").sequence, ElementsAre(64, 64, 64, 1280, 1518));
  EXPECT_THAT(sizes("64+9216").sequence, ElementsAre(64, 9216));
  EXPECT_DOUBLE_EQ(sizes("imix").mean(), (7 * 64 + 4 * 594 + 1518) / 12.0);
  EXPECT_EQ(sizes("imix").mtu(Shape::tunnel), 1540);
  for (const char* bad : {"", "63", "9217", "64+", "64x", "j", "-64", "99999999999"}) {
    EXPECT_FALSE(FrameSizes::parse(bad)) << bad;
  }
}

TEST(FrameSizes, HaveTheLineRatesOfRfc8219AppendixA) {
  EXPECT_NEAR(sizes("64").line_rate(Shape::ipv6, 10'000), 12'019'231, 0.5);
  EXPECT_NEAR(sizes("1518").line_rate(Shape::ipv6, 1000), 80'231, 0.5);
}

}  // namespace
}  // namespace fourmap::load
