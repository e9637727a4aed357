// The state stream, between two daemons' parts.
#include <gmock/gmock.h>

#include <random>

#include "control/saved/records.hpp"
#include "tests/saved/node.hpp"

namespace fourmap::control::saved {
namespace {

using namespace std::chrono_literals;
using testing::HasSubstr;

const net::Ipv4Prefix sample = net::Ipv4Prefix::parse("198.51.100.0/24").value();
const net::UnixTime far_off = io::clock_time() + io::day;

net::Ipv4Prefix numbered(std::uint32_t number) {
  return net::Ipv4Prefix::containing({0x0a000000 + (number << 8)}, 24 + number % 9);
}

std::vector<State> states_at(Node& node, const net::Ipv4Prefix& block) {
  node.decide();
  std::vector<State> found;
  for (const Judged& each : node.rules.candidates(block)) found.push_back(each.state);
  return found;
}

/// The peer's OPEN has the capability for graceful restart, with no family, or lacks it.
void establish(bgp::Peering& peering, bool graceful, bgp::Time now) {
  bgp::Session session(peering.make_open(true), peering.config().session.asn, {}, now);
  bgp::Open theirs = session.local();
  theirs.asn = peering.config().session.asn;
  theirs.graceful_restart = graceful ? std::optional(bgp::GracefulRestart{}) : std::nullopt;
  net::Bytes open;
  theirs.encode(open, {});
  session.receive(open, now);
  peering.begin(session, net::Ipv6Address(), {[] { return 0; }, [](auto) {}}, now);
}

net::Bytes one_rule() {
  Node writer;
  writer.rules.authorise({{sample, pe(2)}, far_off});
  writer.receive(0, sample, 2, 65001);
  return writer.encode();
}

void change_at_random(Node& node, std::mt19937& random) {
  const auto below = [&](unsigned bound) { return static_cast<unsigned>(random() % bound); };
  const net::Ipv4Prefix block = numbered(below(3000));
  const net::Roa roa{pe(1 + below(3)).prefix(), 48, below(3)};
  const unsigned choice = below(1000);
  if (choice < 250) {
    node.rules.authorise({{block, pe(1 + below(2))}, far_off + below(5)});
  } else if (choice < 350) {
    node.rules.revoke({block, pe(1 + below(2))});
  } else if (choice < 370) {
    below(2) == 0 ? node.rules.add_roa(roa) : node.rules.remove_roa(roa);
  } else if (choice < 380) {
    const auto host = net::Ipv4Prefix::containing({below(8)}, 32);
    node.blackholes.adopt({{host, pe(1)}}, below(2) == 0 ? far_off : 1);
  } else if (choice == 380 && below(4) == 0) {
    node.peerings[below(2)].end(false, {});
  } else if (choice == 381) {
    node.rules.clear_roas();
    node.rules.expire(far_off);
  } else {
    node.receive(below(2), block, below(3), below(4) == 0 ? 0 : 65000 + below(5000), below(2));
  }
}

TEST(Stream, FollowsChangesDuringAndAfterItsWalk) {
  std::mt19937 random(4724);
  Node writer;
  Node reader({peer(2), peer(1)});
  for (int left = 9000; left > 0; --left) change_at_random(writer, random);
  int news = 0;
  Encoder encoder(writer.parts(), [&] { ++news; });
  Adopter adopter(reader.scheduler, reader.parts());
  for (int round = 0; round < 4; ++round) {
    net::Bytes bytes;
    for (int steps = 0; steps < 6; ++steps) {
      for (int left = 200; left > 0; --left) change_at_random(writer, random);
      EXPECT_GE(news, round);
      encoder.step(bytes);
    }
    while (encoder.step(bytes)) {
    }
    for (net::ByteView rest = bytes; !rest.empty();) {
      const std::size_t size = 1 + random() % std::min<std::size_t>(rest.size(), 5000);
      ASSERT_TRUE(reader.adopt(adopter, rest.first(size)));
      EXPECT_EQ(adopter.backlog(), 0);
      rest = rest.subspan(size);
    }
    writer.decide();
    const auto expected = writer.inputs();
    ASSERT_GT(expected.size(), 1000);
    ASSERT_TRUE(reader.inputs() == expected) << "in round " << round;
  }
}

TEST(Stream, AnEndedSessionIsInItBeforeTheSchedulerHasRun) {
  Node writer;
  Node reader;
  writer.receive(0, sample, 2, 65001);
  Encoder encoder(writer.parts());
  net::Bytes bytes;
  ASSERT_FALSE(encoder.step(bytes));
  writer.peerings[0].end(false, {});
  while (encoder.step(bytes)) {
  }
  ASSERT_TRUE(reader.adopt(bytes));
  EXPECT_THAT(reader.inputs(), testing::IsEmpty());
}

TEST(Stream, AnUpdateInTheFeedsBacklogIsInItBeforeTheSchedulerHasRun) {
  Node writer;
  Node reader;
  writer.rules.authorise({{sample, pe(2)}, far_off});
  Encoder encoder(writer.parts());
  net::Bytes bytes;
  ASSERT_FALSE(encoder.step(bytes));
  writer.feed.configure({});  // Without a source, it queues an empty whole set.
  while (encoder.step(bytes)) {
  }
  ASSERT_TRUE(reader.adopt(bytes));
  EXPECT_THAT(reader.inputs(), testing::IsEmpty());
}

TEST(Stream, APathThatIsSentAgainIsNoNewsUnlessItWasLeftOut) {
  Node writer;
  writer.receive(0, sample, 2, 65001);
  writer.receive(0, sample, 0, 65001);
  bool news = false;
  Encoder encoder(writer.parts(), [&] { news = true; });
  net::Bytes bytes;
  ASSERT_FALSE(encoder.step(bytes));
  writer.receive(0, sample, 2, 65001);
  writer.receive(0, sample, 0, 65001);
  EXPECT_FALSE(news);

  for (std::uint32_t i = 0; i < 600; ++i) writer.receive(0, numbered(i), 2, 65001);
  writer.receive(1, sample, 3, 65001);
  writer.peerings[0].end(false, {});
  ASSERT_TRUE(encoder.step(bytes));
  writer.receive(0, sample, 2, 65001);
  while (encoder.step(bytes)) {
  }
  Node reader;
  ASSERT_TRUE(reader.adopt(bytes));
  EXPECT_EQ(reader.inputs(), writer.inputs());
}

/// Put together from docs/restart.md. Every later release must read it.
TEST(Stream, FormatOneHasItsRpkiRecords) {
  net::Bytes stream = stream_format.bytes();
  net::ByteWriter out(stream);
  out.u16(1).u32(18).u32(0x18c63364).u32(1).u16(0x2820).u32(0x010db802).u32(0xffffffff);
  out.u16(2).u32(15).u16(0x2820).u32(0x010db802).u32(1).u8(48).u32(65001);
  out.u16(3).u32(16).u32(0xf0000000).u32(3600).u32(600).u32(7200);
  ASSERT_TRUE(as_text(stream).starts_with("fourmap state 1\n"));
  Node reader;
  ASSERT_TRUE(reader.adopt(stream));
  EXPECT_THAT(reader.inputs(),
              testing::ElementsAre("moa 198.51.100.0/24 2001:db8:200::/40 4294967295",
                                   "roa 2001:db8:200::/40 48 65001"));
  EXPECT_EQ(reader.feed.updated(), 0xf0000000);
}

TEST(Stream, TheRpkiDataCountsOnlyOnceItIsWhole) {
  Node writer;
  Node reader;
  for (std::uint32_t i = 0; i < 3000; ++i) writer.rules.authorise({{numbered(i), pe(2)}, far_off});
  const net::UnixTime answered = io::clock_time() - 100;
  writer.feed.adopted(answered, {.expire = 900});
  Encoder encoder(writer.parts());
  Adopter adopter(reader.scheduler, reader.parts());
  for (bool more = true; more;) {
    net::Bytes bytes;
    more = encoder.step(bytes);
    ASSERT_TRUE(reader.adopt(adopter, bytes));
    EXPECT_EQ(reader.feed.loaded(), !more);
  }
  EXPECT_EQ(reader.feed.updated(), answered);
  EXPECT_EQ(reader.feed.timing().expire, 900);
}

TEST(Stream, TheReaderJudgesEverythingItself) {
  Node same;
  ASSERT_TRUE(same.adopt(one_rule()));
  EXPECT_EQ(states_at(same, sample), std::vector{State::installed});

  auto closed = peer(1);
  closed.import_filter = {};
  Node filtering({closed});
  ASSERT_TRUE(filtering.adopt(one_rule()));
  EXPECT_EQ(states_at(filtering, sample), std::vector{State::filtered});

  Node writer;
  Node later;
  writer.rules.authorise({{sample, pe(2)}, io::clock_time() - 1});
  writer.receive(0, sample, 2, 65001);
  ASSERT_TRUE(later.adopt(writer.encode()));
  EXPECT_EQ(states_at(later, sample), std::vector{State::not_found});
}

TEST(Stream, AFeedThatIsNotHeldOrHasNoSourceTakesNothing) {
  for (const bool held : {false, true}) {
    Node reader;
    held ? reader.feed.configure({}) : reader.feed.release();
    ASSERT_TRUE(reader.adopt(one_rule()));
    EXPECT_EQ(states_at(reader, sample), std::vector{State::not_found});
  }
}

TEST(Stream, PathsOfAChangedPeerAreLeftOut) {
  std::vector<bgp::PeerConfig> changed(4, peer(1));
  changed[0] = peer(3);
  changed[1].session.asn = 64999;
  changed[2].shutdown = "";
  changed[3].session.families[bgp::Family::mapping] = false;
  for (const auto& each : changed) {
    Node reader({each});
    ASSERT_TRUE(reader.adopt(one_rule()));
    EXPECT_THAT(states_at(reader, sample), testing::IsEmpty());
  }
}

TEST(Stream, AdoptedPathsLastUntilEndOfRibOrTheRestartTime) {
  const bgp::Time start = io::Clock::now();
  const auto lasts = [&](std::chrono::seconds time, auto happen) {
    Node reader;
    EXPECT_TRUE(reader.adopt(one_rule()));
    reader.peerings[0].release(start);
    happen(reader.peerings[0]);
    reader.peerings[0].tick(start + time);
    return !states_at(reader, sample).empty();
  };
  const auto away = [](bgp::Peering&) {};
  const auto back = [&](bgp::Peering& each) { establish(each, true, start); };
  const auto plain = [&](bgp::Peering& each) { establish(each, false, start + 10s); };
  EXPECT_TRUE(lasts(119s, away));
  EXPECT_FALSE(lasts(120s, away));
  EXPECT_TRUE(lasts(359s, back));
  EXPECT_FALSE(lasts(360s, back));
  EXPECT_TRUE(lasts(129s, plain));
  EXPECT_FALSE(lasts(130s, plain));
  EXPECT_FALSE(lasts(0s, [&](bgp::Peering& each) {
    back(each);
    bgp::Update end{.end_of_rib = bgp::Family::mapping};
    each.receive(end, {});
  }));
}

TEST(Stream, ARowOfRestartsMakesNoPathYounger) {
  const bgp::Time start = io::Clock::now();
  Node too_late;
  ASSERT_TRUE(too_late.adopt(one_rule(), io::clock_time() - 120));
  EXPECT_THAT(states_at(too_late, sample), testing::IsEmpty());

  Node first;
  Node second;
  ASSERT_TRUE(first.adopt(one_rule(), io::clock_time() - 60));
  first.peerings[0].release(start);
  ASSERT_TRUE(second.adopt(first.encode()));
  second.peerings[0].release(start);
  establish(second.peerings[0], true, start);
  second.peerings[0].tick(start + 30s);
  EXPECT_THAT(states_at(second, sample), testing::SizeIs(1));
  second.peerings[0].tick(io::Clock::now() + 62s);
  EXPECT_THAT(states_at(second, sample), testing::IsEmpty());
}

TEST(Stream, UnknownKindsAreSkippedAndOtherFaultsNamed) {
  net::Bytes stream = stream_format.bytes();
  append_record(stream, static_cast<Kind>(999), as_bytes("of a later release"));
  const net::Bytes known = one_rule();
  net::ByteWriter(stream).bytes(stream_format.skip(known).value());
  Node reader;
  ASSERT_TRUE(reader.adopt(stream));
  EXPECT_EQ(states_at(reader, sample), std::vector{State::installed});

  EXPECT_THAT(Node().adopt(as_bytes("fourmap state 2\n")).error(), HasSubstr("a later release"));
  EXPECT_THAT(Node().adopt(net::Bytes(64, 'x')).error(), HasSubstr("damaged"));
  net::Bytes damaged = stream_format.bytes();
  append_record(damaged, Kind::authorisations, net::Bytes{33, 1, 2, 3, 4, 5, 0, 0, 0, 0});
  EXPECT_EQ(Node().adopt(damaged).error(), "the record of kind 1 at octet 16 is damaged");
  net::Bytes endless = stream_format.bytes();
  net::ByteWriter(endless).u16(1).u32(UINT32_MAX);
  EXPECT_THAT(Node().adopt(endless).error(), HasSubstr("at octet 16 is longer than"));
}

}  // namespace
}  // namespace fourmap::control::saved
