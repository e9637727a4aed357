// The kinds of test traffic: directions, frame sizes, and what a link can carry of them.
#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <vector>

#include "net/result.hpp"

namespace fourmap::load {

/// Each direction towards the core is followed by its reverse. Plain IPv4 routing is the baseline
/// against which 4map6 is judged. The last pair has both forwarding types in the core.
enum class Direction : std::uint8_t {
  translate_4to6,
  translate_6to4,
  encapsulate,
  decapsulate,
  route_ipv4,
  route_ipv4_back,
  to_core,
  from_core,
};
inline constexpr std::array<std::string_view, 8> direction_names{
    "translate-4to6", "translate-6to4",  "encapsulate", "decapsulate",
    "route-ipv4",     "route-ipv4-back", "to-core",     "from-core"};

/// One direction, or one towards the core and then one from it, which are loaded at once.
using Directions = std::vector<Direction>;

/// What stands between the two ports.
enum class Forwarder : std::uint8_t { pe, mac_swap, wire };
inline constexpr std::array<std::string_view, 3> forwarder_names{"pe", "mac-swap", "wire"};

/// The headers between Ethernet and the transport protocol.
enum class Shape : std::uint8_t { ipv4, ipv6, tunnel };

constexpr bool towards_core(Direction direction) { return static_cast<int>(direction) % 2 == 0; }

/// Empty if it may be either forwarding type.
std::optional<Shape> core_shape(Direction direction);
/// Of two that it may be, the longer.
Shape sent_shape(Direction direction);
Shape returned_shape(Direction direction, Forwarder forwarder);

/// How much longer than the IPv4 frame.
constexpr unsigned growth(Shape shape) {
  return shape == Shape::ipv4 ? 0 : shape == Shape::ipv6 ? 20 : 40;
}

/// The UDP ports of RFC 2544 appendix C.2.6.4.
inline constexpr std::uint32_t test_ports = 0xc020'0007;

/// A sequence of sizes that repeats. Each is of the IPv4 frame, with its frame check sequence.
struct FrameSizes {
  static constexpr unsigned smallest = 64;
  static constexpr unsigned largest = 9216;
  static constexpr std::size_t longest_sequence = 256;
  /// The Ethernet header and the frame check sequence.
  static constexpr unsigned framing = 18;

  /// `64`, `imix`, a genome of RFC 6985 such as `aaafg`, or a sequence such as `64+64+594`.
  static Result<FrameSizes> parse(std::string_view text);

  [[nodiscard]] double mean() const;
  /// The MTU that they need in this shape.
  [[nodiscard]] unsigned mtu(Shape shape) const;
  /// Frames a second on a full link (RFC 8219 appendix A).
  [[nodiscard]] double line_rate(Shape shape, double megabits, bool tagged = false) const;

  std::string name;
  std::vector<unsigned> sequence;
};

}  // namespace fourmap::load
