// The RTR codec, the router's session and the cache's history, with no sockets.
#include <random>
#include <set>

#include "control/rtr/saved.hpp"
#include "tests/control/values.hpp"
#include "validation/rtr/history.hpp"

namespace fourmap::control::test {
namespace {

using namespace net::rtr;
using net::Bytes;
using rtr::Session;
using testing::HasSubstr;
using validation::rtr::History;

Bytes hex(std::string text) {
  std::erase(text, ' ');
  Bytes bytes;
  for (std::size_t i = 0; i < text.size(); i += 2) {
    bytes.push_back(std::stoi(text.substr(i, 2), nullptr, 16));
  }
  return bytes;
}

Bytes encoded(const Pdu& pdu, Dialect dialect = {.version = 1}) {
  Bytes bytes;
  encode(bytes, dialect, pdu);
  return bytes;
}

/// The example in docs/rtr.md.
const Bytes moa_pdu =
    hex("01f00000 00000034 01280002 00000000 6b36ec80 20010db8 01000000 00000000 00000000"
        "18000000 c0000200 19000000 c6336480");

TEST(RtrPdu, TheMoaPduIsAsDocumented) {
  const MoaRecord record{
      true, 1798761600, pe(1), {block("192.0.2.0/24"), block("198.51.100.128/25")}};
  EXPECT_EQ(encoded(record), moa_pdu);
  EXPECT_EQ(encoded(decode(moa_pdu, {}).value()), moa_pdu);
  EXPECT_EQ(decode(moa_pdu, {241}).error().code, ErrorCode::unsupported_type);
}

TEST(RtrPdu, BadFieldsAreRefusedByName) {
  const std::vector<std::tuple<std::size_t, std::uint8_t, std::string>> cases{
      {0, 3, "version 3"}, {0, 0, "type 240"},   {7, 7, "7 octets"},     {4, 1, "octets long"},
      {9, 44, "96"},       {9, 200, "128"},      {11, 3, "3 blocks"},    {35, 1, "host bits"},
      {36, 33, "32"},      {43, 1, "host bits"}, {48, 1, "out of order"}};
  for (const auto& [offset, value, cause] : cases) {
    Bytes bytes = moa_pdu;
    bytes[offset] = value;
    net::ByteView input = bytes;
    const auto result = decode(take_pdu(input), {});
    EXPECT_THAT(result ? "accepted" : result.error().text, HasSubstr(cause));
  }
}

TEST(RtrPdu, WaitsForTheRestOfAPdu) {
  for (std::size_t size = 0; size < moa_pdu.size(); ++size) {
    net::ByteView input = net::ByteView(moa_pdu).first(size);
    EXPECT_TRUE(take_pdu(input).empty());
    EXPECT_EQ(input.size(), size);
  }
}

class RtrSession : public testing::Test {
 protected:
  RtrSession() {
    EXPECT_EQ(session.query(), hex("02020000 00000008"));
    tell(CacheResponse{7});
    EXPECT_FALSE(session.handle(moa_pdu).update) << "nothing counts before End of Data";
    EXPECT_TRUE(tell(EndOfData{{7, 1}}).update.value().reset);
  }
  Session::Reaction tell(const Pdu& pdu, Dialect dialect = {.version = 1}) {
    return session.handle(encoded(pdu, dialect));
  }

  Session session{MoaFormat{}};
};

TEST_F(RtrSession, GoesOnFromItsSerialAfterANewConnection) {
  session.disconnected();
  EXPECT_EQ(session.query(), hex("01010007 0000000c 00000001"));
  EXPECT_EQ(tell(CacheReset{}).send, encoded(ResetQuery{}));
}

TEST_F(RtrSession, DropsAnAnswerThatIsCutOff) {
  session.query();
  tell(CacheResponse{7});
  session.handle(moa_pdu);
  session.disconnected();
  session.query();
  tell(CacheResponse{7});
  EXPECT_TRUE(tell(EndOfData{{7, 1}}).update.value().moas.empty());
}

TEST_F(RtrSession, FollowsUpANotifyThatCameDuringAnAnswer) {
  EXPECT_EQ(tell(SerialNotify{{7, 2}}).send, encoded(SerialQuery{{7, 1}}));
  tell(CacheResponse{7});
  EXPECT_TRUE(tell(SerialNotify{{7, 3}}).send.empty());
  EXPECT_EQ(tell(EndOfData{{7, 2}}).send, encoded(SerialQuery{{7, 2}}));
}

TEST_F(RtrSession, NeverPutsADeltaOnAnotherCachesData) {
  session.query();
  tell(CacheResponse{7});
  session.forget();
  const auto reaction = tell(EndOfData{{7, 2}});
  EXPECT_FALSE(reaction.update);
  EXPECT_EQ(reaction.send, encoded(ResetQuery{}));
}

TEST_F(RtrSession, EndsOnAChangedSessionOrVersionAndStartsAfresh) {
  session.query();
  EXPECT_EQ(tell(CacheResponse{7}, {.version = 0}).send.at(3), 8);
  EXPECT_FALSE(session.position());
  session.disconnected();
  session.query();
  tell(CacheResponse{7});
  EXPECT_EQ(tell(EndOfData{{8, 1}}).error, "the session ID changed");
}

TEST_F(RtrSession, RefusesRecordsOutOfTurnAndNeverAnswersAnError) {
  EXPECT_EQ(session.handle(moa_pdu).error, "a PDU came out of turn");
  const auto reaction = tell(ErrorReport{ErrorCode::internal_error, "a\nb"});
  EXPECT_EQ(reaction.error, R"(it reports error 1: a\x0ab)");
  EXPECT_TRUE(reaction.send.empty());
}

TEST_F(RtrSession, FlushesAtAShutdownWhileItsDataIsHeldAndOnlyThen) {
  const auto shut_down = [&] {
    return tell(ErrorReport{ErrorCode::cache_shutdown}, {}).update.has_value();
  };
  session.query();
  tell(CacheReset{});
  ASSERT_FALSE(session.position());
  EXPECT_TRUE(shut_down());
  session.disconnected();
  session.query();
  tell(CacheResponse{7});
  ASSERT_TRUE(tell(EndOfData{{7, 1}}).update);
  session.superseded();
  EXPECT_FALSE(shut_down());
}

TEST_F(RtrSession, GoesUpForACacheThatNoLongerSpeaksItsVersion) {
  session.disconnected();
  ASSERT_EQ(session.query().at(0), 1);
  tell(ErrorReport{ErrorCode::unsupported_version}, {.version = 2});
  session.disconnected();
  EXPECT_EQ(session.query(), hex("02020000 00000008"));
}

TEST_F(RtrSession, FallsBackToVersionZero) {
  session.disconnected();
  session.query();
  tell(ErrorReport{ErrorCode::unsupported_version}, {.version = 0});
  session.disconnected();
  EXPECT_EQ(session.query(), hex("00020000 00000008"));
}

/// The version in which a router asks next, after `refuse` has ended its first attempt.
template <class Refuse>
int version_after(Refuse refuse, MoaFormat format = {}) {
  Session session(format);
  session.query();
  refuse(session);
  session.disconnected();
  return session.query().at(0);
}

TEST(RtrNegotiation, FollowsTheCacheDown) {
  const auto reporting = [](ErrorCode code, std::uint8_t version) {
    return [=](Session& session) { session.handle(encoded(ErrorReport{code}, {version})); };
  };
  const auto hang_up = [](Session& session) { session.hung_up(); };
  EXPECT_EQ(version_after(reporting(ErrorCode::unsupported_version, 1)), 1);
  EXPECT_EQ(version_after(reporting(ErrorCode::unsupported_version, 0)), 1);  // StayRTR 0.6
  EXPECT_EQ(version_after(reporting(ErrorCode::unsupported_version, 2)), 1);
  EXPECT_EQ(version_after(reporting(ErrorCode::unexpected_version, 1)), 1);
  EXPECT_EQ(version_after(reporting(ErrorCode::internal_error, 2)), 2);
  EXPECT_EQ(version_after(hang_up), 1);
  const auto draft = MoaFormat::of(MoaLayout::draft);
  EXPECT_EQ(version_after(reporting(ErrorCode::unsupported_version, 1), draft), 2);
  EXPECT_EQ(version_after(hang_up, draft), 2);
}

TEST(RtrNegotiation, EndsAtVersionZeroAndNeverGuessesIt) {
  Session session({});
  std::vector<int> asked;
  for (int attempt = 0; attempt < 7; ++attempt) {
    const std::uint8_t version = session.query().at(0);
    asked.push_back(version);
    if (attempt < 3)
      session.handle(encoded(ErrorReport{ErrorCode::unsupported_version}, {version}));
    if (attempt >= 3) session.hung_up();
    session.disconnected();
  }
  EXPECT_EQ(asked, (std::vector{2, 1, 0, 2, 1, 2, 1}));
}

class RtrDraftSession : public testing::Test {
 protected:
  Session::Reaction tell(const Pdu& pdu) { return session.handle(encoded(pdu, dialect)); }
  /// What an answer with these records does, as "+BLOCK" and "-BLOCK".
  std::vector<std::string> answer(const std::vector<MoaRecord>& records) {
    session.query();
    tell(CacheResponse{7});
    for (const MoaRecord& record : records) tell(record);
    const rtr::Update update = tell(EndOfData{{7, 1}}).update.value_or(rtr::Update{});
    std::vector<std::string> changes;
    for (const MoaRecord& record : update.moas) {
      for (const auto& each : record.blocks) {
        changes.push_back(fmt::format("{}{}", record.announce ? '+' : '-', each));
      }
    }
    return changes;
  }
  static MoaRecord moa(bool announce, std::vector<net::Ipv4Prefix> blocks) {
    return {announce, 0, pe(1), std::move(blocks)};
  }

  const Dialect dialect{.moa = MoaFormat::of(MoaLayout::draft)};
  const net::Ipv4Prefix a = block("10.0.0.0/8");
  const net::Ipv4Prefix b = block("11.0.0.0/8");
  Session session{dialect.moa};
};

TEST_F(RtrDraftSession, APairEndsWithTheLastRecordThatNamesIt) {
  using testing::ElementsAre;
  answer({moa(true, {a})});
  EXPECT_THAT(answer({moa(true, {a, b}), moa(false, {a})}),
              ElementsAre("+10.0.0.0/8", "+11.0.0.0/8"));
  answer({moa(true, {a, b})});
  EXPECT_THAT(answer({moa(false, {a, b})}), ElementsAre("-10.0.0.0/8", "-11.0.0.0/8"));
  answer({moa(true, {a})});
  session.forget();
  answer({moa(true, {a})});
  EXPECT_THAT(answer({moa(false, {a})}), ElementsAre("-10.0.0.0/8")) << "a whole set counts anew";
}

TEST_F(RtrDraftSession, AsksForTheWholeSetWhenItCannotCount) {
  answer({moa(true, {a})});
  session.query();
  tell(CacheResponse{7});
  tell(moa(true, {a}));
  session.disconnected();
  EXPECT_FALSE(session.position());
  answer({moa(true, {a})});
  answer({moa(false, {})});
  EXPECT_FALSE(session.position());
}

TEST_F(RtrDraftSession, ARecordThatCameTwiceDoesNotOutliveItsWithdrawal) {
  answer({moa(true, {a})});
  answer({moa(true, {a})});
  session.query();
  tell(CacheResponse{7});
  tell(moa(false, {a}));
  EXPECT_EQ(tell(EndOfData{{7, 2}}).send, encoded(ResetQuery{}, dialect));
  tell(CacheResponse{7});
  const auto reaction = tell(EndOfData{{7, 2}});
  EXPECT_TRUE(reaction.update.value().reset);
  EXPECT_TRUE(reaction.send.empty());
}

TEST_F(RtrDraftSession, CountsAnewAfterAnAnswerThatEndsInNoData) {
  answer({moa(true, {a})});
  session.query();
  tell(CacheResponse{7});
  tell(moa(true, {b}));
  EXPECT_TRUE(tell(ErrorReport{ErrorCode::no_data}).no_data);
  EXPECT_EQ(session.query(), encoded(ResetQuery{}, dialect));
}

TEST_F(RtrDraftSession, ReadsAMoaWhoseCountHasWrapped) {
  std::vector<net::Ipv4Prefix> hosts(300);
  for (std::uint32_t i = 0; i < hosts.size(); ++i) hosts[i] = net::Ipv4Prefix::containing({i}, 32);
  EXPECT_EQ(answer({moa(true, hosts)}).size(), 300);
}

TEST_F(RtrDraftSession, TakesNoSetInAVersionWithoutMoas) {
  session.query();
  EXPECT_THAT(session.handle(encoded(CacheResponse{7})).error, HasSubstr("needs 2"));
}

TEST_F(RtrDraftSession, KeepsItsDataOverARestartAndFlushesItAtAShutdown) {
  answer({moa(true, {a})});
  EXPECT_FALSE(tell(ErrorReport{ErrorCode::cache_restart}).update);
  session.disconnected();
  EXPECT_EQ(session.query(), hex("02010007 0000000c 00000001"));
  EXPECT_TRUE(tell(ErrorReport{ErrorCode::cache_shutdown}).update.value().reset);
  session.disconnected();
  session.query();
  EXPECT_FALSE(tell(ErrorReport{ErrorCode::cache_shutdown}).update) << "the data is another's now";
}

TEST(RtrHistory, SendsRoasInTheOrderOf8210bis) {
  const std::vector<RoaRecord> ordered{
      {true, {block("11.0.0.0/8"), 8, 1}},       {true, {block("10.0.0.0/8"), 24, 1}},
      {true, {block("10.0.0.0/16"), 16, 1}},     {true, {block("10.0.0.0/8"), 16, 1}},
      {true, {block("10.0.0.0/8"), 16, 0}},      {false, {block("10.0.0.0/8"), 20, 0}},
      {false, {block("10.0.0.0/8"), 20, 1}},     {false, {block("10.0.0.0/9"), 20, 0}},
      {false, {block("10.0.0.0/8"), 21, 0}},     {false, {block("12.0.0.0/8"), 8, 0}},
      {true, {range("2001:db8:1::/48"), 48, 1}}, {true, {range("2001:db8::/32"), 64, 1}},
      {false, {range("2001:db8::/32"), 32, 1}}};
  std::array<validation::rtr::Payload, 2> payloads;
  Bytes delta;
  Bytes whole;
  for (const RoaRecord& record : ordered) {
    payloads.at(record.announce ? 1 : 0).roas.push_back(record.roa);
    encode(delta, {}, record);
    if (record.announce) encode(whole, {}, record);
  }
  History history({});
  for (auto& payload : payloads) {
    std::ranges::sort(payload.roas);
    history.update(payload);
  }
  EXPECT_EQ(*history.records(0, {}, false), delta);
  EXPECT_EQ(*history.records({}, {}, false), whole);
}

TEST(RtrHistory, ARenewalIsNoChangeInTheDraftsLayout) {
  History history({});
  history.update({{{binding("192.0.2.0/24", 1), 1}}});
  history.update({{{binding("192.0.2.0/24", 1), 2}, {binding("192.0.3.0/24", 1), 2}}});
  EXPECT_EQ(
      *history.records(0, {.moa = MoaFormat::of(MoaLayout::draft)}, true),
      hex("020c0000 00000024 01280100 20010db8 01000000 00000000 00000000 18000000 c0000300"));
}

/// A router that checks that each record changes something.
struct Router {
  void sync(History& history) {
    const auto records = history.records(serial, {}, true);
    ASSERT_TRUE(records);
    net::ByteView input = *records;
    while (!input.empty()) {
      const Pdu pdu = decode(take_pdu(input), {}).value();
      if (const auto* roa = std::get_if<RoaRecord>(&pdu)) {
        EXPECT_TRUE(roa->announce ? roas.insert(roa->roa).second : roas.erase(roa->roa) == 1);
        continue;
      }
      const auto& moa = std::get<MoaRecord>(pdu);
      for (const auto& each : moa.blocks) {
        const net::Binding bound{each, moa.mapping_prefix};
        EXPECT_TRUE(moa.announce ? std::exchange(moas[bound], moa.expires) != moa.expires
                                 : moas.erase(bound) == 1);
      }
    }
    serial = history.position().serial;
  }

  std::optional<std::uint32_t> serial;
  std::map<net::Binding, net::UnixTime> moas;
  std::set<net::Roa> roas;
};

TEST(RtrHistory, GivesTheSmallestDeltasAcrossAWrapOfTheSerial) {
  std::mt19937 random(1);
  History history({7, UINT32_MAX - 50});
  std::array<Router, 5> routers;
  for (unsigned step = 0; step < 200; ++step) {
    Router truth;
    validation::rtr::Payload payload;
    for (std::uint32_t i = 0; i < 8; ++i) {
      const auto each = net::Ipv4Prefix::containing({i << 24}, 8);
      if (random() % 2 == 0) payload.roas.push_back(*truth.roas.insert({each, 8, 1}).first);
      if (random() % 2 == 0) continue;
      const net::Binding bound{each, pe(1 + random() % 2)};
      payload.authorisations.push_back({bound, truth.moas[bound] = random() % 2 == 0 ? 1 : 2});
    }
    history.update(payload);
    EXPECT_FALSE(history.update(payload));
    Router& router = routers.at(random() % routers.size());
    router.sync(history);
    ASSERT_TRUE(router.moas == truth.moas && router.roas == truth.roas) << "at step " << step;
  }
  const std::uint32_t serial = history.position().serial;
  EXPECT_LT(serial, 200);
  EXPECT_FALSE(history.records(serial - 100, {}, true)) << "too old";
  EXPECT_FALSE(history.records(serial + 1, {}, true)) << "from the future";
}

TEST(RtrHistory, SplitsLongListsAndKeepsMoasFromOrdinaryRouters) {
  validation::rtr::Payload payload;
  for (std::uint32_t i = 0; i < 10'000; ++i) {
    payload.authorisations.push_back({{net::Ipv4Prefix::containing({i}, 32), pe(1)}, 9});
  }
  History history({});
  history.update(payload);
  Router router;
  router.sync(history);
  EXPECT_EQ(router.moas.size(), 10'000);
  EXPECT_TRUE(history.records({}, {}, false)->empty());
}

TEST(RtrSaved, ComesBackWholeOrNotAtAll) {
  RpkiSet rpki;
  rpki.add({binding("192.0.2.0/24", 1), 1234});
  rpki.add(net::Roa{range("2001:db8::/32"), 48, 65001});
  const Bytes file = rtr::encode_saved(rpki, {.expire = 900});
  const rtr::Update update = rtr::decode_saved(file).value();
  EXPECT_EQ(encoded(update.moas.at(0)),
            encoded(MoaRecord{true, 1234, pe(1), {block("192.0.2.0/24")}}));
  EXPECT_EQ(update.roas.at(0).roa.asn, 65001);
  EXPECT_EQ(update.timing.expire, 900);
  EXPECT_THAT(std::string(as_text(file)), HasSubstr("1\n\x01\x03")) << "0.1.0 reads only version 1";
  for (std::size_t size = 0; size < file.size(); ++size) {
    EXPECT_FALSE(rtr::decode_saved(net::ByteView(file).first(size)));
    Bytes altered = file;
    altered[size] ^= 1;
    EXPECT_FALSE(rtr::decode_saved(altered)) << size;
  }
}

}  // namespace
}  // namespace fourmap::control::test
