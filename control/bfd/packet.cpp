#include "control/bfd/packet.hpp"

#include <array>
#include <utility>

namespace fourmap::control::bfd {
namespace {

constexpr unsigned protocol_version = 1;
constexpr std::uint8_t mandatory_size = 24;

constexpr unsigned poll_bit = 0x20;
constexpr unsigned final_bit = 0x10;
constexpr unsigned independent_bit = 0x08;
constexpr unsigned authentication_bit = 0x04;
constexpr unsigned demand_bit = 0x02;
constexpr unsigned multipoint_bit = 0x01;

}  // namespace

std::string_view name(State state) {
  constexpr auto names = std::to_array<std::string_view>({"admin-down", "down", "init", "up"});
  return names.at(std::to_underlying(state));
}

std::string_view name(Diagnostic diagnostic) {
  constexpr auto names = std::to_array<std::string_view>(
      {"", "detection time expired", "echo function failed", "neighbour signalled session down",
       "forwarding plane reset", "path down", "concatenated path down", "administratively down",
       "reverse concatenated path down"});
  const std::size_t code = std::to_underlying(diagnostic);
  return code < names.size() ? names[code] : "unknown diagnostic";
}

std::string_view name(Discard reason) {
  constexpr auto names = std::to_array<std::string_view>(
      {"its version is not 1", "its length is wrong", "its multiplier is 0",
       "its Multipoint bit is set", "its own discriminator is 0", "it lacks our discriminator",
       "it has another session's discriminator", "it has authentication, which we do not support"});
  return names.at(std::to_underlying(reason));
}

std::expected<Packet, Discard> Packet::decode(net::ByteView payload) {
  net::ByteReader reader(payload);
  const unsigned first = reader.u8();
  const unsigned flags = reader.u8();
  const std::uint8_t multiplier = reader.u8();
  const std::uint8_t length = reader.u8();
  const Packet packet{.state = static_cast<State>(flags >> 6),
                      .diagnostic = static_cast<Diagnostic>(first & 0x1f),
                      .poll = (flags & poll_bit) != 0,
                      .final = (flags & final_bit) != 0,
                      .control_plane_independent = (flags & independent_bit) != 0,
                      .demand = (flags & demand_bit) != 0,
                      .multiplier = multiplier,
                      .my_discriminator = reader.u32(),
                      .your_discriminator = reader.u32(),
                      .desired_min_tx = Interval(reader.u32()),
                      .required_min_rx = Interval(reader.u32())};

  using enum Discard;
  if (first >> 5 != protocol_version) return std::unexpected(bad_version);
  if (length < mandatory_size || length > payload.size()) return std::unexpected(bad_length);
  if (multiplier == 0) return std::unexpected(zero_multiplier);
  if ((flags & multipoint_bit) != 0) return std::unexpected(multipoint);
  if (packet.my_discriminator == 0) return std::unexpected(zero_discriminator);
  if (packet.your_discriminator == 0 && packet.state > State::down) {
    return std::unexpected(missing_discriminator);
  }
  if ((flags & authentication_bit) != 0) return std::unexpected(authentication);
  return packet;
}

net::Bytes Packet::encode() const {
  const unsigned flags = (poll ? poll_bit : 0) | (final ? final_bit : 0) |
                         (control_plane_independent ? independent_bit : 0) |
                         (demand ? demand_bit : 0);
  net::Bytes bytes;
  bytes.reserve(mandatory_size);
  net::ByteWriter(bytes)
      .u8(protocol_version << 5 | std::to_underlying(diagnostic))
      .u8(std::to_underlying(state) << 6 | flags)
      .u8(multiplier)
      .u8(mandatory_size)
      .u32(my_discriminator)
      .u32(your_discriminator)
      .u32(desired_min_tx.count())
      .u32(required_min_rx.count())
      .u32(0);
  return bytes;
}

}  // namespace fourmap::control::bfd
