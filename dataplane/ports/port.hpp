// This folder is where packets enter and leave: a port with all its queues, one worker's share of
// it, and the ports that are DPDK devices. A port owns its device. Workers call its queues, and the
// control loop follows its link and reconnects it.
#pragma once

#include <functional>

#include "dataplane/api/hand_over.hpp"
#include "dataplane/api/timeout_mutex.hpp"
#include "dataplane/packet/tally.hpp"
#include "dataplane/ports/rss.hpp"
#include "dataplane/queue/queue.hpp"

struct rte_mempool;

namespace fourmap::dataplane {

using Packets = std::span<rte_mbuf*>;

/// A link that was up before the device changed hands counts as up for so long, while it
/// negotiates or its peer reconnects. Linux, the IGP and BGP then see no flap.
inline constexpr auto time_to_regain_link = std::chrono::seconds(5);
inline constexpr std::string_view no_peer = "its peer is not there";

/// Tells when no worker is still in a call to a port that it began earlier. For any thread.
class GracePeriods {
 public:
  virtual ~GracePeriods() = default;

  virtual std::uint64_t begin() = 0;
  /// Does not wait. It stays false for as long as a worker is stalled.
  [[nodiscard]] virtual bool is_over(std::uint64_t grace_period) const = 0;
};

struct QueueCounts {
  unsigned rx = 0;
  unsigned tx = 0;
};

/// One thread at a time uses a queue. The rest is for the control thread.
class Port {
 public:
  explicit Port(rte_mempool* pool) : pool_(pool) {}
  Port(const Port&) = delete;
  Port& operator=(const Port&) = delete;
  virtual ~Port() = default;

  virtual std::size_t receive(unsigned queue, Packets packets) = 0;
  /// Each packet is in one buffer.
  virtual std::size_t transmit(unsigned queue, Packets packets) = 0;
  /// Does what a transmit queue needs between bursts. True if it needs that again soon.
  virtual bool flush(unsigned /*queue*/) { return false; }
  /// Readable when the receive queue has packets, or -1 if the queue must be polled. The number
  /// stays for the port's life.
  [[nodiscard]] virtual int wake_fd(unsigned /*queue*/) const { return -1; }
  /// True if it can transmit buffers of its own pool only.
  [[nodiscard]] virtual bool needs_own_pool() const { return false; }

  /// Those that are dealt out to the workers. They stay for the port's life. For any thread.
  [[nodiscard]] virtual QueueCounts queues() const {
    return {status_.rx_queues, status_.tx_queues};
  }

  virtual void play_capture() {}
  /// True if its interface is no longer the one that it was opened on, and a new port would work.
  [[nodiscard]] virtual bool wants_reopening() const { return false; }
  /// Brings `status().up` up to date.
  virtual void maintain(GracePeriods& grace_periods) = 0;
  [[nodiscard]] virtual PortCounters counters() const { return {}; }

  /// A port that is not wanted closes its device for another process, and keeps its last status.
  /// Calls of `maintain` carry the change out.
  void set_wanted(bool wanted) { wanted_ = wanted; }
  /// False while that change goes on. An error if a port that was up could not be opened.
  [[nodiscard]] virtual Result<bool> has_changed_hands() const { return true; }
  /// The descriptor that keeps our XDP program on the interface, or -1.
  [[nodiscard]] virtual int xdp_link() const { return -1; }

  /// Without the counters.
  [[nodiscard]] const PortStatus& status() const { return status_; }
  [[nodiscard]] rte_mempool* pool() const { return pool_; }
  void rename(std::string name) { status_.name = std::move(name); }

  /// For any thread. The device follows at the next `maintain`.
  void set_promiscuous(bool wanted) { promiscuous_ = wanted; }

  /// True if a transmit queue has refused a packet since the last call.
  bool take_refusal() { return refused_.exchange(false, std::memory_order_relaxed); }

  /// For any thread.
  [[nodiscard]] RssGaps rss_gaps() const { return rss_gaps_.load(std::memory_order_relaxed); }

 protected:
  /// Workers may be running. A flow that this moves to another worker may be reordered once.
  void set_rss_gaps(RssGaps gaps) { rss_gaps_.store(gaps, std::memory_order_relaxed); }

  PortStatus status_;
  bool wanted_ = true;
  std::atomic<bool> promiscuous_ = false;

 private:
  friend class PortQueue;

  std::atomic<bool> refused_ = false;
  std::atomic<RssGaps> rss_gaps_;
  rte_mempool* pool_;
};

/// Receive queues are dealt out to the port's workers in turn, so that each is polled however many
/// there are. Where there are fewer transmit queues than workers, those that share one take a lock
/// for each burst.
class PortQueue final : public Queue {
 public:
  /// `locks` has one for each transmit queue. All `workers` transmit, and those in `receivers`
  /// poll. With `own_pool_only` it copies what comes from another pool, even if the port does not
  /// ask for that.
  PortQueue(Port& port, std::span<TimeoutMutex> locks, unsigned worker, unsigned workers,
            std::span<const unsigned> receivers, bool own_pool_only = false);

  std::size_t receive(Packets packets) override;
  std::size_t transmit(Packets packets) override;
  bool flush();
  /// Leaves the receive queues to another worker.
  void stop_receiving() { rx_queues_.clear(); }
  /// One for each receive queue.
  [[nodiscard]] std::vector<int> wake_fds() const;
  [[nodiscard]] const std::vector<unsigned>& rx_queues() const { return rx_queues_; }
  /// The one from which `receive` has just returned packets.
  [[nodiscard]] unsigned last_rx_queue() const { return rx_queues_[next_rx_]; }

 private:
  /// Nothing, or false, if a stalled worker has the queue.
  auto with_tx_queue(auto use);

  Port& port_;
  std::vector<unsigned> rx_queues_;
  std::size_t next_rx_ = 0;
  unsigned tx_queue_;
  TimeoutMutex* tx_lock_;
  const rte_mempool* only_pool_;
};

/// An Ethernet header with two VLAN tags.
inline constexpr unsigned link_header_size = 22;

}  // namespace fourmap::dataplane
