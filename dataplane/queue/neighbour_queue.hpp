// The packets that wait in one worker for ARP or neighbour discovery, and the pace at which their
// neighbours are asked for.
//
// A real host answers in milliseconds, and a scan's addresses never do. So a new packet always gets
// a place, and the oldest of the heaviest circuit and source make room.
#pragma once

#include <absl/functional/function_ref.h>

#include <chrono>

#include "dataplane/api/batch.hpp"
#include "dataplane/queue/fair_share.hpp"

struct rte_mbuf;

namespace fourmap::dataplane {

class NeighbourQueue {
 public:
  using Clock = std::chrono::steady_clock;

  static constexpr std::size_t capacity = 256;
  static constexpr std::size_t most_for_a_destination = 8;
  /// As long as Linux takes to give up on a neighbour.
  static constexpr auto hold_time = std::chrono::seconds(3);
  /// Of all workers together. Each question is a broadcast on a customer's link.
  static constexpr unsigned questions_per_second = 1000;

  struct Held {
    rte_mbuf* packet = nullptr;
    PortId port = 0;  ///< Where it came in, as `vlan` is.
    std::uint16_t vlan = 0;
    net::IpAddress source;
    Unresolved neighbour;
    Clock::time_point arrival;
    bool asked = false;
  };
  using Handler = absl::FunctionRef<void(const Held&)>;

  explicit NeighbourQueue(unsigned workers) { share_questions_among(workers); }
  void share_questions_among(unsigned workers);

  /// False if its destination has all the packets that it may. This can pass the capacity until the
  /// next `trim`.
  bool add(Held held);
  /// Takes out all packets, in order. One that the handler adds again keeps its age.
  void retry(Handler forward);
  void trim(Handler drop);
  void expire(Clock::time_point now, Handler drop);
  /// Appends the neighbours whose turn has come. If too many wait, the lightest go first.
  void ask(Clock::time_point now, std::vector<Unresolved>& questions);

  [[nodiscard]] bool empty() const { return held_.empty(); }
  [[nodiscard]] bool has_questions() const { return unasked_ != 0; }

 private:
  std::span<const std::uint32_t> rank();
  /// Leaves a gap, until `close_gaps`.
  void remove(Held& held, Handler drop);
  void close_gaps();

  Clock::duration interval_{};  ///< Between questions.
  Clock::time_point asked_until_;
  std::vector<Held> held_;  ///< The oldest first.
  std::size_t unasked_ = 0;
  absl::flat_hash_map<net::IpAddress, std::size_t> by_destination_;
  std::vector<Held> retried_;
  const Held* in_retry_ = nullptr;
  std::vector<Claim> claims_;
  FairShare shares_;
};

}  // namespace fourmap::dataplane
