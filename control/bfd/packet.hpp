// The BFD Control packet (RFC 5880 section 4.1).
#pragma once

#include <chrono>
#include <expected>
#include <string_view>

#include "net/bytes.hpp"

namespace fourmap::control::bfd {

using Interval = std::chrono::microseconds;

enum class State : std::uint8_t { admin_down, down, init, up };

/// Those that we send. A neighbour may send any number up to 31.
enum class Diagnostic : std::uint8_t {
  none = 0,
  detection_time_expired = 1,
  neighbour_signalled_down = 3,
  forwarding_plane_reset = 4,
  administratively_down = 7,
};

/// Why a packet does not count, by RFC 5880 section 6.8.6.
enum class Discard : std::uint8_t {
  bad_version,
  bad_length,
  zero_multiplier,
  multipoint,
  zero_discriminator,
  missing_discriminator,
  wrong_discriminator,
  authentication,
};

std::string_view name(State state);
std::string_view name(Diagnostic diagnostic);
std::string_view name(Discard reason);

struct Packet {
  State state = State::down;
  Diagnostic diagnostic = Diagnostic::none;
  bool poll = false;
  bool final = false;
  bool control_plane_independent = false;
  bool demand = false;
  std::uint8_t multiplier = 0;
  std::uint32_t my_discriminator = 0;
  std::uint32_t your_discriminator = 0;
  Interval desired_min_tx{};
  Interval required_min_rx{};

  /// Makes every check that needs no session. `payload` is that of the UDP datagram.
  static std::expected<Packet, Discard> decode(net::ByteView payload);
  /// It asks for no Echo packets.
  [[nodiscard]] net::Bytes encode() const;
  bool operator==(const Packet&) const = default;
};

}  // namespace fourmap::control::bfd
