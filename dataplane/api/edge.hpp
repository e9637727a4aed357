// The customer edge: circuits, and the source checks, ACLs, policers, counters and samples on them.
//
// All of it concerns the IPv4 packet, whether that is bare, in a tunnel or translated on the wire.
// Each forwarded packet comes in by one circuit and goes out by one.
#pragma once

#include <memory>
#include <string>

#include "dataplane/api/settings.hpp"

namespace fourmap::dataplane {

/// As the PE sees it: `in` is from the circuit.
enum class Direction : std::uint8_t { in, out };
inline constexpr std::array both_directions{Direction::in, Direction::out};
constexpr std::string_view name_of(Direction direction) {
  return direction == Direction::in ? "in" : "out";
}

/// Of IPv4 packets, without link headers.
struct Rate {
  static constexpr std::uint64_t least = 8'000, most = 1'000'000'000'000;
  static constexpr std::uint64_t least_burst = 16'384, most_burst = 4'000'000'000;

  std::uint64_t bits_per_second = least;
  std::uint64_t burst_bytes = least_burst;

  auto operator<=>(const Rate&) const = default;
};

struct PortRange {
  std::uint16_t first = 0;
  std::uint16_t last = 0xffff;

  auto operator<=>(const PortRange&) const = default;
};

struct AclEntry {
  // All of these must match.
  std::optional<std::uint8_t> protocol;
  net::Ipv4Prefix source;
  net::Ipv4Prefix destination;
  PortRange source_port;
  PortRange destination_port;
  bool later_fragments = false;  ///< Only fragments other than the first.

  bool permit = true;
  std::optional<std::uint8_t> dscp;
  std::optional<Rate> police;  ///< Each circuit and direction has a policer of its own.

  [[nodiscard]] bool names_ports() const {
    return source_port != PortRange{} || destination_port != PortRange{};
  }
  auto operator<=>(const AclEntry&) const = default;
};

struct Acl {
  static constexpr std::size_t max_entries = 10'000;

  std::string name;
  std::vector<AclEntry> entries;  ///< The first that matches decides.
  bool permit_by_default = true;

  bool operator==(const Acl&) const = default;
};

struct Circuit {
  struct Filters {
    std::optional<std::size_t> acl;  ///< Its index in `EdgeSettings::acls`.
    std::optional<Rate> police;

    bool operator==(const Filters&) const = default;
  };

  PortId port = 0;
  /// With 0, the circuit is all of the port's frames that no other circuit takes.
  std::uint16_t vlan = 0;
  std::string name;
  /// Circuits with the same one may use each other's sources (RFC 8704 section 3).
  std::string customer;
  /// A source passes if a route for its longest match leads to this customer, or if it is among
  /// `sources`. With neither, there is no check.
  bool strict = false;
  std::vector<net::Ipv4Prefix> sources;
  bool trusts_dscp = true;
  std::array<Filters, 2> filters;  ///< By `Direction`.

  [[nodiscard]] bool checks_sources() const { return strict || !sources.empty(); }
  bool operator==(const Circuit&) const = default;
};

struct EdgeSettings {
  static constexpr std::size_t max_circuits = 16'384;
  static constexpr std::size_t max_acl_entries = 100'000;  ///< Of all ACLs.
  static constexpr std::size_t max_policers = 100'000;

  /// Every port, each followed by the VLANs that it lists.
  std::vector<Circuit> circuits;
  std::vector<Acl> acls;
  std::uint32_t sample_rate = 0;  ///< One packet in so many; 0 for none.
  /// Without it the workers need no `Edge`, pay nothing, and count nothing by circuit.
  bool enabled = false;

  bool operator==(const EdgeSettings&) const = default;
};

struct PacketCount {
  std::uint64_t packets = 0;
  std::uint64_t bytes = 0;
};

/// One direction of a circuit. Drops are in packets.
struct CircuitCount {
  PacketCount passed;
  std::uint64_t forged = 0;  ///< By the source check.
  std::uint64_t denied = 0;
  std::uint64_t policed = 0;
};

/// A packet that was forwarded.
struct Sample {
  static constexpr std::size_t max_header = 128;

  /// By `Direction`. Each is empty for the virtual interface.
  std::array<std::optional<CircuitKey>, 2> circuits;
  std::uint32_t rate = 0;  ///< When it was taken.
  std::uint16_t length = 0;
  std::uint16_t header_length = 0;
  std::array<std::uint8_t, max_header> header{};  ///< The start of the IPv4 packet.
};

/// What a traced or explained packet met on one circuit.
struct CircuitVisit {
  Direction direction = Direction::in;
  std::string circuit;
  std::string acl;        ///< Empty if it met none.
  std::size_t entry = 0;  ///< From 1, or 0 for the default.
  bool has_policer = false;
  std::optional<std::uint8_t> dscp;  ///< If it was set.
};

/// Settings as the workers run them, with their counters. It reaches the workers in a `Batch`.
class Edge {
 public:
  /// Compiles the ACLs, which can take seconds: for any thread but the control loop's.
  /// Counters, policers and waiting samples that `before` has too go on without a gap. With
  /// more workers than `before` had room for, policers begin with a full bucket.
  static std::shared_ptr<Edge> build(const EdgeSettings& settings, unsigned workers,
                                     const Edge* before = nullptr);
  virtual ~Edge() = default;

  // For any thread. Indexes are those of `settings`.
  [[nodiscard]] virtual const EdgeSettings& settings() const = 0;
  [[nodiscard]] virtual CircuitCount count(std::size_t circuit, Direction direction) const = 0;
  /// What an entry has matched, on all circuits. The one past the last is the default.
  [[nodiscard]] virtual PacketCount matches(std::size_t acl, std::size_t entry) const = 0;

  // Counts of a predecessor. Only while no worker has a packet.
  virtual void count_on_from(std::size_t circuit, Direction direction,
                             const CircuitCount& count) = 0;
  virtual void match_on_from(std::size_t acl, std::size_t entry, const PacketCount& count) = 0;

  // For one thread, which polls.
  /// Each worker holds up to `waiting_samples`, and misses the rest.
  static constexpr std::size_t waiting_samples = 2048;
  virtual std::vector<Sample> take_samples() = 0;
  [[nodiscard]] virtual std::uint64_t missed_samples() const = 0;
};

}  // namespace fourmap::dataplane
