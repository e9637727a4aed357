// Spreads over a port's workers what its device does not: the kinds of traffic that it cannot hash,
// and a share of all traffic if it has fewer queues than the port has workers.
//
// The worker that receives a packet hashes its two addresses, and hands it to the chosen worker
// through a ring that only those two use. Ports are left out of the hash because fragments lack
// them. So all packets between two hosts take one way, and stay in order.
#pragma once

#include <chrono>
#include <deque>

#include "dataplane/punt/packet_ring.hpp"

namespace fourmap::dataplane {

/// Wakes a worker, at the cost of a system call only if it sleeps.
class WorkerWakeup {
 public:
  [[nodiscard]] const WakeupFd& event() const { return event_; }
  /// After this the worker looks for work once more, and only then sleeps.
  void set_sleeping(bool sleeping) { sleeping_ = sleeping; }
  void signal_if_sleeping() {
    if (sleeping_ && sleeping_.exchange(false)) event_.signal();
  }

 private:
  WakeupFd event_;
  alignas(64) std::atomic<bool> sleeping_ = false;
};

/// The rings between the workers of one port. A *slot* is a worker's place in the port's list of
/// them: queue `q` is polled from slot `q`, or from `q` modulo their number.
class SoftwareRss {
 public:
  /// `wakeups` is by slot. If the pools were sized for fewer workers, the rings are shorter.
  SoftwareRss(const Port& port, const std::vector<WorkerWakeup*>& wakeups,
              unsigned planned_workers = Options::max_workers);

  // For any thread.
  [[nodiscard]] std::uint64_t handed_over() const;
  /// To a full ring.
  [[nodiscard]] std::uint64_t lost() const;

 private:
  friend class SpreadingQueue;

  struct Ring {
    explicit Ring(unsigned size) : packets(size), capacity(packets.room()) {}
    [[nodiscard]] bool is_empty() const { return packets.room() == capacity; }
    /// Nothing while the other of the two workers pops, for it may have stalled there.
    std::size_t try_pop(Packets into);

    PacketRing packets;
    std::size_t capacity;
    alignas(64) std::atomic_flag popping;
    SharedCount popped;
  };

  struct Slot {
    WorkerWakeup* wakeup = nullptr;
    /// A bit for each slot that has pushed to this one since it last looked.
    alignas(64) std::atomic<std::uint64_t> senders = 0;
    alignas(64) SharedCount handed_over;
    SharedCount lost;
  };

  Ring& ring(unsigned from, unsigned to) { return rings_[from * slots_.size() + to]; }

  const Port& port_;
  unsigned rx_queues_;
  std::vector<Slot> slots_;
  std::deque<Ring> rings_;
};

/// One worker's queue on a port with software RSS. It receives its share of what the worker's
/// device queues have, and what other workers have handed it.
class SpreadingQueue final : public Queue {
 public:
  using Clock = std::chrono::steady_clock;
  /// A worker that takes nothing from a ring for so long has stalled. The sender then forwards what
  /// is in the ring, and that worker's share until it runs again.
  static constexpr std::chrono::milliseconds patience{250};

  SpreadingQueue(PortQueue& device, SoftwareRss& rss, unsigned slot);

  std::size_t receive(Packets packets) override;
  std::size_t transmit(Packets packets) override { return device_.transmit(packets); }

  /// True if packets wait that no descriptor will tell of.
  [[nodiscard]] bool has_waiting() const;
  /// True if it has passed packets on since the last call, so that the worker was not idle.
  bool take_activity() { return std::exchange(active_, false); }
  /// Call it several times within `patience`.
  void check_for_stalls(Clock::time_point now);

 private:
  struct Progress {
    std::uint64_t popped = 0;
    std::optional<Clock::time_point> waiting_since;
  };

  std::size_t receive_from_device(Packets packets);
  std::size_t receive_from_workers(Packets packets);
  std::size_t take_back(Packets packets);
  /// Moves the packets that stay to the front, and returns how many.
  std::size_t spread(Packets packets, RssGaps gaps);
  void hand_over(Packets packets, unsigned to);

  PortQueue& device_;
  SoftwareRss& rss_;
  unsigned slot_;
  bool device_first_ = false;
  bool active_ = false;
  // Each has a bit for each slot.
  std::uint64_t unread_ = 0;
  std::uint64_t stalled_ = 0;
  std::uint64_t to_take_back_ = 0;
  std::vector<Progress> progress_;  ///< By slot.
};

}  // namespace fourmap::dataplane
