// BFD. Each part of an input is one octet that says what happens first, and then a datagram.
#include "control/bfd/session.hpp"
#include "tests/fuzz/target.hpp"

namespace fourmap::fuzz {
namespace {

using namespace std::chrono_literals;
using namespace control::bfd;

constexpr std::uint32_t own_discriminator = 1;

/// In the low bits of the first octet. The others are a number.
enum Action : std::uint8_t { short_pause, long_pause, retime, disable, enable, from_afar };
constexpr unsigned action_bits = 3;

void check_round_trip(const Packet& packet) {
  require(Packet::decode(packet.encode()) == packet, "a packet survives a round trip");
  if (packet.diagnostic != Diagnostic{}) require_printable(name(packet.diagnostic));
}

void check_output(Session& session, Time now) {
  session.expire(now);
  for (int count = 1; const auto packet = session.transmit(now); ++count) {
    require(count <= 2, "a packet is answered by a Final and one more at most");
    check_round_trip(*packet);
    require(!packet->poll || !packet->final, "no packet is both Poll and Final");
    require(packet->state == State::up || packet->desired_min_tx >= 1s,
            "a session that is not up sends slowly");
  }
  require(session.deadline() > now, "the thread gets to sleep");
  require(session.state() <= State::down || session.deadline() < Time::max(),
          "a silent neighbour is noticed");
}

void check_input(Session& session, ByteView datagram, Time now, bool multihop) {
  const auto packet = Packet::decode(datagram);
  if (!packet) return require_printable(name(packet.error()));
  check_round_trip(*packet);
  const Session before = session;
  if (!session.receive(*packet, now, multihop)) {
    require(session.state() == before.state() && session.deadline() == before.deadline() &&
                session.remote() == before.remote(),
            "a discarded packet changes nothing");
  }
  const bool knows_us = packet->your_discriminator == own_discriminator;
  const bool was_up = before.state() == State::up;
  require(knows_us || was_up || session.state() != State::up,
          "only a neighbour that hears us brings a session up");
  require(knows_us || !multihop || !was_up || session.state() == State::up,
          "only a neighbour that hears us ends a multihop session");
}

Bytes step(unsigned action, State state, bool poll = false, bool final = false) {
  const Packet packet{.state = state,
                      .poll = poll,
                      .final = final,
                      .multiplier = 3,
                      .my_discriminator = 2,
                      .your_discriminator = state == State::down ? 0 : own_discriminator,
                      .desired_min_tx = 50ms,
                      .required_min_rx = 50ms};
  Bytes part;
  net::ByteWriter(part).u8(4 << action_bits | action).bytes(packet.encode());
  return part;
}

}  // namespace

std::vector<Bytes> seeds() {
  using enum State;
  return {joined({step(short_pause, down), step(short_pause, up, true),
                  step(short_pause, up, false, true), step(retime, up),
                  step(short_pause, up, false, true), step(long_pause, up)}),
          joined({step(short_pause, init), step(from_afar, down), step(short_pause, admin_down)}),
          joined({step(short_pause, init), step(disable, up, true), step(enable, down)})};
}

void check(ByteView input) {
  Session session(own_discriminator, {50ms, 3});
  Time now = Time() + 1h;
  for (const Bytes& part : parts_of(input)) {
    net::ByteReader reader(part);
    const unsigned first = reader.u8();
    const unsigned action = first % (1 << action_bits);
    const unsigned number = 1 + (first >> action_bits);
    if (action == short_pause) now += number * 5ms;
    if (action == long_pause) now += number * 1s;
    if (action == retime) session.set_timers({number * 10ms, std::uint8_t(number)});
    if (action == disable) session.disable();
    if (action == enable) session.enable();
    check_output(session, now);
    check_input(session, reader.rest(), now, action == from_afar);
    check_output(session, now);
  }
}

}  // namespace fourmap::fuzz
