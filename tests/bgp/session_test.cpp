// The state machine of one connection, on a fake clock.
#include "control/bgp/session.hpp"

#include "tests/bgp/support.hpp"

namespace fourmap::control::bgp {
namespace {

using namespace std::chrono_literals;

const std::string marker(32, 'f');
const std::string keepalive = marker + "001304";
const Time start;
const Open ours{.asn = 4200000000,
                .hold_time = 90,
                .identifier = {1},
                .families = {{false, true}},
                .four_octet_as = true};

std::string open_message(const std::string& fixed = "04 fbf4 001e 00000002",
                         const std::string& parameters = "08 0206 0104 000200f1") {
  return fmt::format("{}{:04x}01{}{}", marker, 19 + octets(fixed + parameters).size(), fixed,
                     parameters);
}

Session opened() {
  Session session(ours, 64500, {}, start);
  std::ignore = session.take_output();
  return session;
}

Session established(const std::string& open = open_message()) {
  Session session = opened();
  EXPECT_TRUE(holds_alternative<Session::Opened>(session.receive(octets(open), start).event));
  session.confirm(start);
  session.receive(octets(keepalive), start);
  EXPECT_EQ(session.state(), Session::State::established);
  EXPECT_EQ(hex(session.take_output()), keepalive);
  return session;
}

/// The code, subcode and data of the NOTIFICATION that answers `input`.
std::string answer(Session session, const std::string& input) {
  session.receive(octets(input), start);
  EXPECT_EQ(session.state(), Session::State::closed) << input;
  return hex(session.take_output()).substr(2 * header_size);
}

TEST(Session, OpensWithAsTransAndTheMappingFamily) {
  EXPECT_EQ(Session(ours, 64500, {}, start).take_output(),
            octets(marker + "002b01 04 5ba0 005a 00000001 0e 020c 0104000200f1 4104fa56ea00"));
}

TEST(Session, WaitsForAWholeMessage) {
  const net::Bytes open = octets(open_message());
  Session session = opened();
  for (std::size_t size = 0; size < open.size(); ++size) {
    EXPECT_EQ(session.receive(std::span(open).first(size), start).consumed, 0);
  }
  EXPECT_EQ(session.receive(open, start).consumed, open.size());
}

TEST(Session, NamesWhatIsWrongWithAHeaderOrAnOpen) {
  const std::vector<std::pair<std::string, std::string>> cases{
      {"00" + keepalive.substr(2), "0101"},
      {marker + "001204", "01020012"},
      {marker + "001404", "01020014"},
      {marker + "100102", "01021001"},
      {marker + "001309", "010309"},
      {keepalive, "050104"},
      {open_message("03 fbf4 001e 00000002"), "02010004"},
      {open_message("04 fbf5 001e 00000002"), "0202"},
      {open_message("04 fbf4 001e 00000000"), "0203"},
      {open_message("04 fbf4 0002 00000002"), "0206"},
      {open_message("04 fbf4 001e 00000002", "02 0100"), "0204"},
      {open_message("04 fbf4 001e 00000002", "04 0202 0104"), "0200"},
      {open_message("04 fbf4 001e 00000002", "00"), "02070104000200f1"},
  };
  for (const auto& [input, expected] : cases) EXPECT_EQ(answer(opened(), input), expected);
  EXPECT_EQ(answer(established(), open_message()), "050301");
}

TEST(Session, ReadsExtendedParametersAndPassesOverUnknownCapabilities) {
  const Session session =
      established(open_message("04 fbf4 001e 00000002", "ff ff 000c 020009 0104000200f1 6301aa"));
  EXPECT_TRUE(session.inbound().families[Family::mapping]);
  EXPECT_FALSE(session.inbound().four_octet_as);
}

TEST(Session, KeepsAliveAndGivesUpAtTheLowerHoldTime) {
  Session session = established();
  session.tick(start + 9s);
  EXPECT_EQ(hex(session.take_output()), "");
  session.tick(start + 10s);
  EXPECT_EQ(hex(session.take_output()), keepalive);

  // After a stall of our own, what waits in the socket still counts.
  session.tick(start + 100s);
  session.receive(octets(keepalive), start + 100s);
  session.tick(start + 101s);
  session.tick(start + 129s);
  session.tick(start + 130s);
  EXPECT_EQ(session.state(), Session::State::established);
  session.tick(start + 131s);
  EXPECT_EQ(session.close_reason(), "sent hold timer expired (4/0)");
}

TEST(Session, HoldTimeZeroRunsNoTimers) {
  Session session = established(open_message("04 fbf4 0000 00000002"));
  session.tick(start + 1h);
  session.tick(start + 2h);
  EXPECT_EQ(hex(session.take_output()), "");
}

TEST(Session, ThePeersFarewellStaysText) {
  Session session = established();
  session.receive(octets(marker + "001a03 0602 04 61 0a 1b 62"), start);
  EXPECT_EQ(session.close_reason(), R"(received administrative shutdown (6/2): a\x0a\x1bb)");
  EXPECT_EQ(hex(session.take_output()), "");
}

}  // namespace
}  // namespace fourmap::control::bgp
