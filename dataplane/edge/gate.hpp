// One worker's way through the ACLs, policers, counters and sampling of circuits. The slow path
// brings one packet, and the fast path a vector of them.
//
// A packet passes only when nothing else can keep it from being sent. So one that waits for its
// neighbour, or that the fast path leaves to the slow path, is counted and policed once.
#pragma once

#include <random>

#include "dataplane/edge/circuits.hpp"
#include "dataplane/packet/packet.hpp"

namespace fourmap::dataplane {

/// Up to sixteen IPv4 packets. A mask has a bit for each.
struct Passengers {
  static constexpr std::size_t capacity = CompiledAcl::max_keys;

  std::array<AclKey, capacity> keys;
  std::array<std::uint32_t, capacity> circuits, sizes;
  std::array<std::uint32_t, capacity> tos;  ///< The gate may change the DSCP.
  std::uint32_t portless = 0;
};

class Gate {
 public:
  /// Masks of the packets that may not go on.
  struct Stopped {
    std::uint32_t denied = 0;
    std::uint32_t policed = 0;
    bool marked = false;  ///< Some of the others may have a new DSCP.
  };

  Gate(unsigned worker, BurstClock& clock, std::uint64_t seed)
      : worker_(worker), clock_(&clock), random_(seed) {}
  /// For `explain`: it counts nothing, samples nothing, and lets policers pass all.
  Gate() = default;

  /// From now on, tells of the circuits that single packets meet. Null ends that.
  void report_to(std::vector<CircuitVisit>* visits) { visits_ = visits; }

  // For single packets.
  /// Counts one that has failed the source check.
  void forged(const Circuits& edge, CircuitId in);
  /// Lets the ACL refuse a packet before it can cause an ICMP error or a search for a neighbour.
  OrDrop<> screen(const Circuits& edge, CircuitId in, const Ipv4Header& header,
                  net::ByteView payload);
  /// `circuits` is by `Direction`. May change the DSCP.
  OrDrop<> pass(const Circuits& edge, std::array<CircuitId, 2> circuits, Ipv4Header& header,
                net::ByteView options, net::ByteView payload);

  // For vectors.
  Stopped pass(const Circuits& edge, Direction direction, Passengers& packets, std::uint32_t which);
  /// A short cut for a side that `only_counts`.
  void count(const Circuits::Side& side, std::uint32_t packets, std::uint32_t bytes) const {
    Circuits::Counts& counts = side.counts[worker_];
    counts.packets += packets;
    counts.bytes += bytes;
  }
  /// The mask of those among the packets that have passed which are to be sampled.
  std::uint32_t pick(const Circuits& edge, std::uint32_t passed) {
    const std::uint32_t rate = edge.settings().sample_rate, count = std::popcount(passed);
    if (rate == 0) return 0;
    if (rate != rate_ || skip_ < count) return pick_one_by_one(rate, passed);
    skip_ -= count;
    return 0;
  }
  void sample(const Circuits& edge, std::array<CircuitId, 2> circuits, const Ipv4Header& header,
              net::ByteView options, net::ByteView payload) const;

 private:
  using Entries = std::array<std::uint32_t, Passengers::capacity>;

  static Entries classify(const Circuits& edge, Direction direction, const Passengers& packets,
                          std::uint32_t which);
  Stopped act(const Circuits& edge, Direction direction, Passengers& packets, std::uint32_t which,
              const Entries& entries);
  OrDrop<> act_on_one(const Circuits& edge, Direction direction, Passengers& packet,
                      const Entries& entries);
  std::uint32_t pick_one_by_one(std::uint32_t rate, std::uint32_t passed);
  [[nodiscard]] bool is_live() const { return clock_ != nullptr; }

  unsigned worker_ = 0;
  BurstClock* clock_ = nullptr;
  std::vector<CircuitVisit>* visits_ = nullptr;
  std::minstd_rand random_;
  std::uint32_t rate_ = 0;
  std::uint32_t skip_ = 0;  ///< Packets before the next sample.
};

}  // namespace fourmap::dataplane
