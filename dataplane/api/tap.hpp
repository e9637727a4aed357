// Copies of live packets with what became of them, for `trace` and `capture`.
//
// A tap reaches the workers in a `Batch`. While there is none they pay one test for each burst;
// while there is one, the packets that it matches go one by one through the slow path.
#pragma once

#include <atomic>
#include <variant>

#include "dataplane/api/counters.hpp"
#include "dataplane/api/edge.hpp"
#include "dataplane/api/summary.hpp"
#include "dataplane/api/timeout_mutex.hpp"

namespace fourmap::dataplane {

struct PortFrame {
  PortId port = 0;
  net::Bytes bytes;
};

struct Observation {
  std::uint64_t time_ns = 0;  ///< Since 1970.
  PortFrame received;
  /// Neither for a fragment that waits for others, or a packet that waits for its neighbour.
  std::variant<std::monostate, Outcome, Drop> fate;
  /// All that it caused: itself in its new form, its fragments, or an ICMP error.
  std::vector<PortFrame> sent;
  std::vector<CircuitVisit> circuits;  ///< As far as it came.
};

/// All that is set must match. An IPv4 prefix also matches IPv6 addresses that embed it.
struct PacketFilter {
  std::optional<net::IpPrefix> source;
  std::optional<net::IpPrefix> destination;
  std::optional<net::IpPrefix> host;  ///< Either of the two.
  std::optional<PortId> port;
  bool only_drops = false;
  std::optional<Drop> reason;

  [[nodiscard]] bool matches(const Summary& frame, PortId received_on) const;
  [[nodiscard]] bool matches(const Observation& observation) const;
};

class Tap {
 public:
  /// Of observations that have not been taken. More are counted as missed.
  static constexpr std::size_t max_waiting_bytes = 16 << 20;

  /// It closes by itself after `limit` observations.
  explicit Tap(const PacketFilter& filter, std::uint64_t limit = ~std::uint64_t{0})
      : filter_(filter), left_(limit) {}

  // For workers.
  [[nodiscard]] bool wants(const Summary& frame, PortId port) const {
    return left_.load(std::memory_order_relaxed) != 0 && filter_.matches(frame, port);
  }
  void offer(const Observation& observation);

  // For its owner, who polls.
  std::vector<Observation> take();
  /// True once the limit is reached and all has been taken.
  [[nodiscard]] bool finished() const;
  [[nodiscard]] std::uint64_t missed() const { return missed_; }

 private:
  PacketFilter filter_;
  std::atomic<std::uint64_t> left_;
  std::atomic<std::uint64_t> missed_ = 0;
  mutable TimeoutMutex mutex_;
  std::vector<Observation> waiting_;
  std::size_t waiting_bytes_ = 0;
};

}  // namespace fourmap::dataplane
