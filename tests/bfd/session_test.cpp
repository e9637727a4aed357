// The session, against RFC 5880 section 6.8, on a fake clock.
#include "control/bfd/session.hpp"

#include <gmock/gmock.h>

namespace fourmap::control::bfd {
namespace {

using namespace std::chrono_literals;
using enum State;

constexpr std::uint32_t ours = 0x1111;
constexpr std::uint32_t theirs = 0x2222;

Packet from_neighbour(State state) {
  return {.state = state,
          .multiplier = 3,
          .my_discriminator = theirs,
          .your_discriminator = ours,
          .desired_min_tx = 20ms,
          .required_min_rx = 20ms};
}

class BfdSession : public testing::Test {
 protected:
  void hear(const Packet& packet) { ASSERT_TRUE(session.receive(packet, now)); }
  void hear_final() {
    Packet packet = from_neighbour(up);
    packet.final = true;
    hear(packet);
  }
  std::vector<Packet> sent() {
    std::vector<Packet> packets;
    while (const auto packet = session.transmit(now)) packets.push_back(*packet);
    return packets;
  }
  /// The next periodic packet, while the neighbour keeps the session up.
  Packet next_periodic() {
    for (;; now += 100us) {
      hear(from_neighbour(up));
      if (const auto packet = session.transmit(now)) return *packet;
    }
  }
  /// With no Poll Sequence left open.
  void reach(State state) {
    if (state == admin_down) session.disable();
    if (state == init) hear(from_neighbour(down));
    if (state == up) {
      hear(from_neighbour(init));
      hear_final();
      hear(from_neighbour(up));
    }
    sent();
    ASSERT_EQ(session.state(), state);
  }

  Time now = Time() + 1h;
  Session session{ours, {50ms, 3}};
};

TEST_F(BfdSession, IsHeldDownWhateverTheNeighbourSays) {
  reach(up);
  session.hold_down(true);
  const std::vector<Packet> packets = sent();
  ASSERT_EQ(packets.size(), 1);
  EXPECT_EQ(packets[0].state, down);
  EXPECT_EQ(packets[0].diagnostic, Diagnostic::forwarding_plane_reset);
  for (const State heard : {down, init, up}) {
    hear(from_neighbour(heard));
    EXPECT_EQ(session.state(), down);
  }
  session.hold_down(false);
  hear(from_neighbour(init));
  EXPECT_EQ(session.state(), up);
}

TEST_F(BfdSession, FollowsTheStateDiagram) {
  // By our state, and then by the neighbour's.
  const std::map<State, std::array<State, 4>> diagram{
      {admin_down, {admin_down, admin_down, admin_down, admin_down}},
      {down, {down, init, up, down}},
      {init, {down, init, up, up}},
      {up, {down, down, up, up}},
  };
  for (const auto& [from, row] : diagram) {
    for (const State heard : {admin_down, down, init, up}) {
      SCOPED_TRACE(fmt::format("{} hears {}", name(from), name(heard)));
      session = Session(ours, {50ms, 3});
      reach(from);
      hear(from_neighbour(heard));
      const State expected = row[std::size_t(heard)];
      EXPECT_EQ(session.state(), expected);
      EXPECT_EQ(session.diagnostic() == Diagnostic::neighbour_signalled_down,
                expected == down && from != down);
      EXPECT_EQ(sent().size(), expected != from) << "a change is told at once";
    }
  }
}

TEST_F(BfdSession, GoesDownAfterTheDetectionTimeAndForgetsTheNeighbour) {
  for (const State from : {init, up}) {
    session = Session(ours, {50ms, 5});
    reach(from);
    ASSERT_EQ(session.detection_time(), 150ms);  // Its multiplier, and our longer interval.
    session.expire(now + 150ms - 1us);
    EXPECT_EQ(session.state(), from);
    session.expire(now += 150ms);
    const Packet packet = sent().at(0);
    EXPECT_EQ(packet.state, down);
    EXPECT_EQ(packet.diagnostic, Diagnostic::detection_time_expired);
    EXPECT_EQ(packet.your_discriminator, 0);
    EXPECT_EQ(packet.desired_min_tx, 1s);
  }
}

TEST_F(BfdSession, SendsSlowlyUntilItIsUpAndThenPolls) {
  EXPECT_EQ(sent().at(0).desired_min_tx, 1s);
  EXPECT_GE(session.deadline(), now + 750ms);
  hear(from_neighbour(init));
  EXPECT_EQ(sent().at(0).desired_min_tx, 50ms);
  EXPECT_TRUE(next_periodic().poll);
  hear_final();
  EXPECT_FALSE(next_periodic().poll);
}

TEST_F(BfdSession, AnswersAPollAtOnceAndNeverSetsBothBits) {
  Packet poll = from_neighbour(init);
  poll.poll = true;
  hear(poll);
  const auto packets = sent();
  ASSERT_EQ(packets.size(), 2);
  EXPECT_TRUE(packets[0].final && !packets[0].poll);
  EXPECT_TRUE(packets[1].poll && !packets[1].final);
}

TEST_F(BfdSession, JittersEachInterval) {
  for (const auto& [multiplier, longest] : {std::pair{3, 50'000us}, {1, 45'000us}}) {
    session = Session(ours, {50ms, std::uint8_t(multiplier)});
    reach(up);
    std::vector<Time::duration> gaps;
    for (int i = 0; i < 300; ++i) {
      const Time before = now;
      next_periodic();
      gaps.push_back(now - before);
    }
    EXPECT_EQ(std::ranges::min(gaps), 37'500us);
    EXPECT_EQ(std::ranges::max(gaps), longest);
  }
}

TEST_F(BfdSession, SlowsDownOnlyAfterTheFinal) {
  reach(up);
  session.set_timers({400ms, 3});
  const Packet packet = next_periodic();
  EXPECT_TRUE(packet.poll);
  EXPECT_EQ(packet.desired_min_tx, 400ms);
  EXPECT_EQ(session.transmit_interval(), 50ms);
  EXPECT_EQ(session.detection_time(), 1200ms);
  hear_final();
  EXPECT_EQ(session.transmit_interval(), 400ms);
}

TEST_F(BfdSession, DetectsSoonerOnlyAfterTheFinal) {
  reach(up);
  session.set_timers({30ms, 3});
  EXPECT_EQ(session.transmit_interval(), 30ms);
  EXPECT_EQ(session.detection_time(), 150ms);
  hear_final();
  EXPECT_EQ(session.detection_time(), 90ms);
}

TEST_F(BfdSession, ALateFinalDoesNotConfirmTheNextChange) {
  reach(up);
  session.set_timers({100ms, 3});
  session.set_timers({400ms, 3});
  EXPECT_EQ(next_periodic().desired_min_tx, 100ms);
  hear_final();
  hear_final();
  EXPECT_EQ(next_periodic().desired_min_tx, 400ms);
  EXPECT_EQ(session.transmit_interval(), 100ms);
  hear_final();
  EXPECT_EQ(session.transmit_interval(), 400ms);
}

TEST_F(BfdSession, SendsNothingPeriodicToANeighbourThatAsksSo) {
  Packet on_demand = from_neighbour(up);
  on_demand.demand = true;
  Packet deaf = from_neighbour(up);
  deaf.required_min_rx = {};
  for (const Packet& packet : {on_demand, deaf}) {
    session = Session(ours, {50ms, 3});
    reach(up);
    now += 100ms;
    hear(packet);
    EXPECT_THAT(sent(), testing::IsEmpty());
    session.expire(now = session.deadline());
    sent();
    now += 1s;
    EXPECT_EQ(sent().size(), 1) << "once the neighbour is gone";
  }
}

TEST_F(BfdSession, ADiscardedPacketChangesNothing) {
  reach(up);
  Packet packet = from_neighbour(down);
  packet.your_discriminator = ours + 1;
  EXPECT_EQ(session.receive(packet, now + 100ms).error(), Discard::wrong_discriminator);
  packet.your_discriminator = 0;
  EXPECT_EQ(session.receive(packet, now + 100ms, true).error(), Discard::missing_discriminator);
  EXPECT_EQ(session.state(), up);
  session.expire(now + 150ms);
  EXPECT_EQ(session.state(), down);
}

TEST_F(BfdSession, AdminDownIsToldAndCanBeUndone) {
  reach(up);
  session.disable();
  const Packet packet = sent().at(0);
  EXPECT_EQ(packet.state, admin_down);
  EXPECT_EQ(packet.diagnostic, Diagnostic::administratively_down);
  EXPECT_EQ(packet.your_discriminator, theirs);
  session.enable();
  hear(from_neighbour(init));
  EXPECT_EQ(session.state(), up);
}

TEST_F(BfdSession, APatientOneAsksForTheTimeThatItGrants) {
  reach(up);
  session.be_patient(now, 10s);
  const std::vector<Packet> packets = sent();
  ASSERT_EQ(packets.size(), 1U);
  EXPECT_EQ(packets[0].multiplier * 50ms, 10s);
  EXPECT_FALSE(packets[0].poll);
  session.expire(now + 10s - 1ms);
  EXPECT_EQ(session.state(), up);
  session.expire(now + 10s);
  EXPECT_EQ(session.state(), down);
}

TEST_F(BfdSession, TheEndOfPatienceRestoresBothDetectionTimes) {
  reach(up);
  session.be_patient(now, 60s);
  EXPECT_EQ(sent().at(0).multiplier, 255);
  session.end_patience();
  EXPECT_EQ(next_periodic().multiplier, 3);
  session.expire(now + 150ms);
  EXPECT_EQ(session.state(), down);
}

TEST_F(BfdSession, OneThatChangesProcessSaysWhatItSaidBefore) {
  reach(up);
  const Packet before = next_periodic();
  session = Session(session.packet(), session.remote(), {50ms, 3}, now);
  EXPECT_THAT(sent(), testing::ElementsAre(before));

  session = Session(session.packet(), session.remote(), {100ms, 3}, now);
  const Packet slower = sent().at(0);
  EXPECT_TRUE(slower.state == up && slower.poll && slower.desired_min_tx == 100ms);
}

TEST(BfdSessions, TwoStayUpWhileBothChangeTheirTimersAndPacketsAreLost) {
  std::minstd_rand random(5880);
  std::array ends{Session(ours, {50ms, 3}), Session(theirs, {300ms, 3})};
  std::array<bool, 2> lost_last{};
  Time now = Time() + 1h;
  for (int step = 0; step < 20'000; ++step) {
    if (random() % 20 == 0) ends[random() % 2].set_timers({10ms * (1 + random() % 200), 3});
    now = std::max(now, std::min(ends[0].deadline(), ends[1].deadline()));
    for (const int end : {0, 1}) {
      while (const auto packet = ends[end].transmit(now)) {
        lost_last[end] = step > 10 && !lost_last[end] && random() % 10 == 0;
        if (!lost_last[end]) std::ignore = ends[1 - end].receive(*packet, now);
      }
    }
    for (Session& end : ends) end.expire(now);
    ASSERT_TRUE(step < 10 || (ends[0].state() == up && ends[1].state() == up)) << step;
  }
}

}  // namespace
}  // namespace fourmap::control::bfd
