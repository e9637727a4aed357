// The Control packet. The samples were captured between BIRD 2.0.12 and FRR 8.4.4.
#include "control/bfd/packet.hpp"

#include <gmock/gmock.h>

namespace fourmap::control::bfd {
namespace {

using namespace std::chrono_literals;

constexpr std::uint32_t bird = 0x86fef408;
constexpr std::uint32_t frr = 0x49906ff2;

net::Bytes words(std::initializer_list<std::uint32_t> values) {
  net::Bytes bytes;
  for (const std::uint32_t value : values) net::ByteWriter(bytes).u32(value);
  return bytes;
}

TEST(BfdPacket, ReadsAndWritesWhatBirdSends) {
  const std::vector<std::pair<net::Bytes, Packet>> samples{
      {words({0x20400318, bird, 0, 0x000f4240, 0x0000c350, 0}),
       {.state = State::down,
        .multiplier = 3,
        .my_discriminator = bird,
        .desired_min_tx = 1s,
        .required_min_rx = 50ms}},
      {words({0x20e00318, bird, frr, 0x0000c350, 0x0000c350, 0}),
       {.state = State::up,
        .poll = true,
        .multiplier = 3,
        .my_discriminator = bird,
        .your_discriminator = frr,
        .desired_min_tx = 50ms,
        .required_min_rx = 50ms}},
      {words({0x23600318, bird, frr, 0x000f4240, 0x0000c350, 0}),
       {.state = State::down,
        .diagnostic = Diagnostic::neighbour_signalled_down,
        .poll = true,
        .multiplier = 3,
        .my_discriminator = bird,
        .your_discriminator = frr,
        .desired_min_tx = 1s,
        .required_min_rx = 50ms}},
  };
  for (const auto& [bytes, packet] : samples) {
    EXPECT_TRUE(Packet::decode(bytes) == packet);
    EXPECT_EQ(packet.encode(), bytes);
  }
}

TEST(BfdPacket, ReadsWhatFrrSends) {
  // It offers the Echo function, and gives no diagnostic with AdminDown.
  Packet packet{.state = State::up,
                .final = true,
                .multiplier = 3,
                .my_discriminator = frr,
                .your_discriminator = bird,
                .desired_min_tx = 300ms,
                .required_min_rx = 300ms};
  EXPECT_TRUE(Packet::decode(words({0x20d00318, frr, bird, 0x493e0, 0x493e0, 0xc350})) == packet);
  packet.state = State::admin_down;
  EXPECT_TRUE(Packet::decode(words({0x20100318, frr, bird, 0x493e0, 0x493e0, 0xc350})) == packet);
  EXPECT_EQ(Packet::decode(words({0x20800318, frr, bird, 0xf4240, 0xf4240, 0xc350})).value().state,
            State::init);
}

TEST(BfdPacket, ReadsTheOtherFlagsAndIgnoresPadding) {
  const Packet packet = Packet::decode(words({0x3fca0318, frr, bird, 1, 1, 0, 0, 0})).value();
  EXPECT_TRUE(packet.control_plane_independent && packet.demand);
  EXPECT_EQ(name(packet.diagnostic), "unknown diagnostic");
}

TEST(BfdPacket, DiscardsBySection686) {
  using enum Discard;
  const std::vector<std::pair<net::Bytes, Discard>> cases{
      {{}, bad_version},
      {words({0x00c00318, frr, bird, 1, 1, 0}), bad_version},
      {words({0x20c00317, frr, bird, 1, 1, 0}), bad_length},
      {words({0x20c00319, frr, bird, 1, 1, 0}), bad_length},
      {words({0x20c00318, frr, bird, 1, 1}), bad_length},
      {words({0x20c00018, frr, bird, 1, 1, 0}), zero_multiplier},
      {words({0x20c10318, frr, bird, 1, 1, 0}), multipoint},
      {words({0x20c00318, 0, bird, 1, 1, 0}), zero_discriminator},
      {words({0x20800318, frr, 0, 1, 1, 0}), missing_discriminator},
      {words({0x20c00318, frr, 0, 1, 1, 0}), missing_discriminator},
      // BIRD with a simple password.
      {words({0x20440521, bird, 0, 0xf4240, 0x2710, 0, 0x01090173, 0x6573616d, 0x65000000}),
       authentication},
  };
  for (const auto& [bytes, reason] : cases) {
    const auto packet = Packet::decode(bytes);
    ASSERT_FALSE(packet) << name(reason);
    EXPECT_EQ(name(packet.error()), name(reason));
  }
}

}  // namespace
}  // namespace fourmap::control::bfd
