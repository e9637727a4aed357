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

Bytes encoded(const Pdu& pdu, Dialect dialect = {}) {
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
  EXPECT_EQ(encoded(decode(moa_pdu, 240).value()), moa_pdu);
  EXPECT_EQ(decode(moa_pdu, 241).error().code, ErrorCode::unsupported_type);
}

TEST(RtrPdu, BadFieldsAreRefusedByName) {
  const std::vector<std::tuple<std::size_t, std::uint8_t, std::string>> cases{
      {0, 2, "version 2"}, {0, 0, "type 240"},   {7, 7, "7 octets"},     {4, 1, "octets long"},
      {9, 44, "96"},       {9, 200, "128"},      {11, 3, "3 blocks"},    {35, 1, "host bits"},
      {36, 33, "32"},      {43, 1, "host bits"}, {48, 1, "out of order"}};
  for (const auto& [offset, value, cause] : cases) {
    Bytes bytes = moa_pdu;
    bytes[offset] = value;
    net::ByteView input = bytes;
    const auto result = decode(take_pdu(input), 240);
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
    EXPECT_EQ(session.query(), hex("01020000 00000008"));
    tell(CacheResponse{7});
    EXPECT_FALSE(session.handle(moa_pdu).update) << "nothing counts before End of Data";
    EXPECT_TRUE(tell(EndOfData{{7, 1}}).update.value().reset);
  }
  Session::Reaction tell(const Pdu& pdu, Dialect dialect = {}) {
    return session.handle(encoded(pdu, dialect));
  }

  Session session{240};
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

TEST_F(RtrSession, FallsBackToVersionZero) {
  session.disconnected();
  session.query();
  tell(ErrorReport{ErrorCode::unsupported_version}, {.version = 0});
  session.disconnected();
  EXPECT_EQ(session.query(), hex("00020000 00000008"));
}

/// A router that checks that each record changes something.
struct Router {
  void sync(History& history) {
    const auto records = history.records(serial, {}, true);
    ASSERT_TRUE(records);
    net::ByteView input = *records;
    while (!input.empty()) {
      const Pdu pdu = decode(take_pdu(input), 240).value();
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
  for (std::size_t size = 0; size < file.size(); ++size) {
    EXPECT_FALSE(rtr::decode_saved(net::ByteView(file).first(size)));
    Bytes altered = file;
    altered[size] ^= 1;
    EXPECT_FALSE(rtr::decode_saved(altered)) << size;
  }
}

}  // namespace
}  // namespace fourmap::control::test
