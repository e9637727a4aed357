// The codec, against bytes written out from the draft's figures and the RFCs.
#include <random>

#include "tests/bgp/support.hpp"

namespace fourmap::control::bgp {
namespace {

using testing::HasSubstr;

const Dialect internal{.families = {{true, true, false}}};
const std::string mandatory = "40010100 400200";
const std::string next_hop = "400304 c0000201";
const std::string tunnel = "c01706 fde8 0002 01 02";
const std::string reach_head = "0002 f1 10 20010db8000000000000000000000001 00";
const std::string rule = "50 28 20010db802 18 c63364";

std::string reach(const std::string& nlri) { return attribute("800e", reach_head + nlri); }

Update decode_rules(const std::string& nlri, const std::string& more = tunnel) {
  return Update::decode(update_body(reach(nlri) + mandatory + more), internal);
}

Nlri nlri(std::string_view ipv4, std::string_view ipv6 = "2001:db8:200::/40") {
  return {block(ipv4), net::Ipv6Prefix::parse(ipv6).value()};
}

/// The UPDATEs in a stream, each of which must be within the dialect's size.
std::vector<Update> decode_all(net::ByteView stream, const Dialect& dialect) {
  std::vector<Update> updates;
  while (!stream.empty()) {
    const Message message = next_message(stream, dialect.size_limit).value().value();
    updates.push_back(Update::decode(message.body, dialect));
    stream = stream.subspan(message.size());
  }
  return updates;
}

TEST(Nlri, IsWrittenAsFigure3WithItsLengthInBits) {
  net::Bytes out;
  write_nlri(out, nlri("198.51.100.0/24"), Family::mapping, false);
  write_nlri(out, nlri("0.0.0.0/0", "64:ff9b::/96"), Family::mapping, false);
  EXPECT_EQ(out, octets(rule + "70 60 0064ff9b0000000000000000 00"));
}

TEST(Nlri, LeadingLengthMayCountBitsOrOctets) {
  // Padded bits, octets, exact bits with stray host bits, and the 16 that could be either.
  const Update update =
      decode_rules(rule + "0a 28 20010db802 18 c63365" + "4e 28 20010db802 16 c63367" +
                   "10 60 0064ff9b0000000000000000 10 0a01");
  ASSERT_EQ(update.fault.outcome, Outcome::accept) << update.fault.reason;
  EXPECT_EQ(update.announced.at(0).nlri,
            (std::vector{nlri("198.51.100.0/24"), nlri("198.51.101.0/24"), nlri("198.51.100.0/22"),
                         nlri("10.1.0.0/16", "64:ff9b::/96")}));
  EXPECT_EQ(update.announced[0].next_hop.to_string(), "2001:db8::1");
}

TEST(TunnelTlv, IsTwoBareOctetsAmongOtherTunnels) {
  const Update update = decode_rules(rule, attribute("c017", "0008 0003 aabbcc fde8 0002 01 02"));
  EXPECT_EQ(update.tunnel, (Tunnel{net::Origin::external, net::Forwarding::translation}));
  Attributes written;
  update.tunnel.write(written, {});
  EXPECT_EQ(hex(written.wire()), hex(octets(tunnel)));
}

TEST(Numbers, TheSafiAndTheTunnelTypeCanBeConfigured) {
  Dialect other = internal;
  other.numbers =
      parse_config("[bgp]\nasn = 1\nrouter-id = '0.0.0.1'\nsafi = 200\ntunnel-type = 77")
          .value()
          .identity.numbers;
  const std::string renumbered = attribute("800e", "0002 c8" + reach_head.substr(7) + rule);
  const net::Bytes body = update_body(renumbered + mandatory + "c01706 004d 0002 0000");
  EXPECT_EQ(Update::decode(body, other).announced.size(), 1);
  EXPECT_TRUE(Update::decode(body, internal).announced.empty());
}

TEST(MalformedRule, WithdrawsTheWholeUpdate) {
  const std::vector<std::array<std::string, 3>> cases{
      {"", "", "no 4map6 tunnel TLV"},
      {"", "c01706 0008 0002 0000", "no 4map6 tunnel TLV"},
      {"", "c01706 fde8 0002 0200", "origin type 2"},
      {"", "c01706 fde8 0002 0003", "forwarding type 3"},
      {"", "c01707 fde8 0003 000000", "3 octets"},
      {"", "c01706 fde8 0003 0000", "TUNNEL_ENCAPSULATION"},
      {"", tunnel + "c08003 000001", "ATTR_SET"},
      {"", tunnel + attribute("c080", "0000fbf4 40010107"), "ATTR_SET"},
      {"", tunnel + attribute("c080", "0000fbf4 800f03 000101"), "ATTR_SET"},
      {"58 2c 20010db80200 18 c63365", tunnel, "198.51.101.0/24"},
      {"60 28 20010db802 21 c633650000", tunnel, "do not agree"},
      {"0b 28 20010db802 18 c63365 00", tunnel, "do not agree"},
  };
  for (const auto& [first, attributes, reason] : cases) {
    const Update update = decode_rules(first + rule, attributes);
    EXPECT_EQ(update.fault.outcome, Outcome::treat_as_withdraw) << reason;
    EXPECT_THAT(update.fault.reason, HasSubstr(reason));
    EXPECT_TRUE(update.announced.empty());
    EXPECT_EQ(update.withdrawn.at(0).nlri, std::vector{nlri("198.51.100.0/24")});
  }
}

TEST(AttrSet, NestsOnlySoDeep) {
  std::string nested;
  for (int depth = 1; depth <= 5; ++depth) {
    nested = attribute("c080", nested.insert(0, "0000fbf4"));
    EXPECT_EQ(decode_rules(rule, tunnel + nested).announced.size(), depth <= 4 ? 1 : 0);
  }
}

TEST(Rfc7606, EachFaultHasItsOutcome) {
  using enum Outcome;
  const std::string sound = mandatory + next_hop;
  const std::vector<std::pair<std::string, Outcome>> cases{
      {sound, accept},
      {sound + "80630100", accept},
      {sound + "40010102", attribute_discard},
      {sound + "40060100", attribute_discard},
      {sound + "c00706 fbf4 c0000201", attribute_discard},
      {sound + "c01103 020100", attribute_discard},
      {"40010103 400200" + next_hop, treat_as_withdraw},
      {"c0010100 400200" + next_hop, treat_as_withdraw},
      {"400200" + next_hop, treat_as_withdraw},
      {"40010100" + next_hop, treat_as_withdraw},
      {mandatory, treat_as_withdraw},
      {mandatory + "400303 c00002", treat_as_withdraw},
      {"40010100 400202 0200" + next_hop, treat_as_withdraw},
      {"40010100 400206 0202 0000fbf4" + next_hop, treat_as_withdraw},
      {"40010100 400206 0501 0000fbf4" + next_hop, treat_as_withdraw},
      {"40010100 400206 0201 00000000" + next_hop, treat_as_withdraw},
      {sound + "800402 0000", treat_as_withdraw},
      {sound + "400502 0000", treat_as_withdraw},
      {sound + "c00800", treat_as_withdraw},
      {sound + "800903 000000", treat_as_withdraw},
      {sound + "800a05 0000000000", treat_as_withdraw},
      {sound + "c01004 00000000", treat_as_withdraw},
      {sound + "c02004 00000000", treat_as_withdraw},
      {sound + "c008", treat_as_withdraw},
      {sound + "40060100 c00808 00", treat_as_withdraw},
      {sound + "40630100", session_reset},
      {sound + "800f02 0002", session_reset},
      {sound + "800f03 0002f1 800f03 0002f1", session_reset},
      {sound + attribute("800e", "0002 f1 04 c0000201 00" + rule), session_reset},
      {sound + reach("50 28 2001"), session_reset},
  };
  for (const auto& [attributes, outcome] : cases) {
    const Update update = Update::decode(update_body(attributes, "18 c63364"), internal);
    EXPECT_EQ(name_of(update.fault.outcome), name_of(outcome)) << attributes;
    if (outcome == session_reset) continue;
    EXPECT_EQ((outcome == treat_as_withdraw ? update.withdrawn : update.announced).size(), 1);
  }
  for (const net::Bytes& body :
       {update_body(sound, "21 c633640000"), update_body(sound, "18 c6"),
        update_body("", "", "18 c6"), update_body("40010103"), octets("0000 0009 40010100")}) {
    EXPECT_EQ(Update::decode(body, internal).fault.outcome, session_reset) << hex(body);
  }
}

TEST(Rfc7606, AnExternalPeerCannotSetInternalAttributes) {
  Dialect external = internal;
  external.external = true;
  const std::string more = "400504 000000c8 800904 01010101 800a04 01010101 c06301aa 806401bb";
  const Update update = Update::decode(update_body(mandatory + next_hop + more, "00"), external);
  EXPECT_EQ(update.announced.size(), 1);
  // The unknown transitive attribute stays, and is now partial.
  EXPECT_EQ(hex(update.attributes.wire()), hex(octets(mandatory + "e06301aa")));
}

TEST(AsPath, SurvivesASpeakerWithTwoOctetNumbers) {
  Dialect old = internal;
  old.four_octet_as = false;
  Attributes sent = Attributes::originated(RouteOrigin::igp);
  sent.set(Attribute::as_path, sequence({64500, 4200000000}));
  sent.set(Attribute::aggregator, octets("fa56ea00 c0000201"));
  net::Bytes out;
  encode_announcements(out, {Family::ipv4, {{}}, net::Ipv4Address{0xc0000201}}, sent, old);
  EXPECT_THAT(hex(out), HasSubstr("4002060202fbf45ba0"));
  EXPECT_EQ(decode_all(out, old).at(0).attributes, sent);

  const auto merged = [](const std::string& narrow, const std::vector<std::uint32_t>& wide) {
    return AsPath(AsPath::from_two_octets(octets(narrow), AsPath(sequence(wide)))).to_string();
  };
  EXPECT_EQ(merged("0203 0001 0002 5ba0", {2, 70000}), "1 2 70000");
  EXPECT_EQ(merged("0201 0001", {2, 70000}), "1");
  EXPECT_EQ(merged("0102 0001 0002 0201 5ba0", {70000}), "{1,2} 70000");
}

Update from_old_speaker(const std::string& attributes) {
  Dialect old = internal;
  old.four_octet_as = false;
  return Update::decode(update_body("40010100" + next_hop + attributes, "00"), old);
}

TEST(AsPath, AsZeroIsTakenFromNoAttribute) {
  const Update update = from_old_speaker(
      "400204 0201 5ba0 c00706 5ba0 c0000201 c01106 0201 00000000 c01208 00000000 c0000201");
  EXPECT_EQ(update.fault.outcome, Outcome::attribute_discard);
  EXPECT_EQ(update.attributes.as_path().to_string(), "23456");
  EXPECT_EQ(hex(*update.attributes.find(Attribute::aggregator)), "00005ba0c0000201");
}

TEST(AsPath, OneThatOutgrowsAMessageWhenWidenedIsWithdrawn) {
  const auto with_segments = [](std::size_t count) {
    const std::vector segments(count, "02ff" + std::string(255 * 4, '1'));
    return from_old_speaker(fmt::format("5002{:04x}{}", count * 512, fmt::join(segments, "")));
  };
  EXPECT_EQ(with_segments(64).attributes.as_path().length(), 64 * 255);
  EXPECT_EQ(with_segments(64).announced.size(), 1);
  EXPECT_EQ(with_segments(65).fault.outcome, Outcome::treat_as_withdraw);
  EXPECT_EQ(with_segments(65).withdrawn.size(), 1);
}

TEST(AsPath, AFullSegmentIsNotExtended) {
  const net::Bytes path = sequence(std::vector<std::uint32_t>(256, 64500));
  EXPECT_TRUE(AsPath::well_formed(path, 4));
  EXPECT_EQ(AsPath(path).length(), 256);
}

TEST(Update, ManyRulesFillMessagesOfEitherSize) {
  Routes routes{Family::mapping, {}, net::Ipv6Address::parse("2001:db8::1").value()};
  for (std::uint32_t i = 0; i < 6000; ++i) {
    routes.nlri.push_back(nlri("0.0.0.0/0"));
    routes.nlri.back().ipv4 = net::Ipv4Prefix::containing({i << 16}, 16 + i % 17);
    routes.nlri.back().path_id = i;
  }
  Attributes attributes = Attributes::originated(RouteOrigin::igp);
  Tunnel{}.write(attributes, {});
  for (const auto& [limit, messages] : {std::pair{4096U, 24U}, {65535U, 2U}}) {
    Dialect dialect = internal;
    dialect.add_path[Family::mapping] = true;
    dialect.size_limit = limit;
    net::Bytes out;
    EXPECT_EQ(encode_announcements(out, routes, attributes, dialect), messages);
    std::vector<Nlri> read;
    for (const Update& update : decode_all(out, dialect)) {
      std::ranges::copy(update.announced.at(0).nlri, std::back_inserter(read));
    }
    EXPECT_TRUE(read == routes.nlri);
  }
}

TEST(Update, DamagedMessagesThatPassCanBeSentOn) {
  const net::Bytes sound = update_body(
      reach(rule + rule) + "40010100 400206 0201 0000fbf4" + next_hop + "c00804 fbf40001" + tunnel +
          attribute("c080", "0000fbf4 40010100 400206 0201 0000fbf5"),
      "18 c00002", "10 0a01");
  std::mt19937 random(6);
  std::array<int, 4> outcomes{};
  for (int round = 0; round < 20000; ++round) {
    net::Bytes body = sound;
    for (auto hits = 1 + random() % 3; hits-- > 0;) body[random() % body.size()] = random();
    if (random() % 8 == 0) body.resize(random() % body.size());
    const Update update = Update::decode(body, internal);
    ++outcomes.at(std::to_underlying(update.fault.outcome));
    if (update.fault.outcome == Outcome::session_reset) continue;
    for (const Routes& routes : update.announced) {
      if (routes.nlri.empty()) continue;
      net::Bytes out;
      encode_announcements(out, routes, update.attributes, internal);
      const Update again = decode_all(out, internal).at(0);
      ASSERT_TRUE(again.attributes == update.attributes) << hex(body);
      ASSERT_TRUE(again.announced.at(0).nlri == routes.nlri) << hex(body);
    }
  }
  EXPECT_THAT(outcomes, testing::Each(testing::Gt(0)));
}

}  // namespace
}  // namespace fourmap::control::bgp
