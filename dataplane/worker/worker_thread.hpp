// The thread around a worker: it polls, sleeps when idle, hands Linux its packets, and holds those
// that wait for a neighbour.
#pragma once

#include <chrono>
#include <thread>

#include "dataplane/api/machine.hpp"
#include "dataplane/punt/admission.hpp"
#include "dataplane/punt/punt_thread.hpp"
#include "dataplane/queue/neighbour_queue.hpp"
#include "dataplane/worker/software_rss.hpp"
#include "dataplane/worker/worker.hpp"

struct pollfd;

namespace fourmap::dataplane {

/// The neighbours that workers wait for, on their way to the control thread.
class UnresolvedList {
 public:
  void add(std::span<const Unresolved> neighbours);
  std::vector<Unresolved> take();
  [[nodiscard]] int fd() const { return wakeup_.fd(); }

 private:
  TimeoutMutex mutex_;
  std::vector<Unresolved> waiting_;
  WakeupFd wakeup_;
};

class WorkerThread final : private HostPath {
 public:
  struct Spreading {
    SoftwareRss* rss = nullptr;  ///< Null if this worker has no part in it.
    unsigned slot = 0;
  };

  struct Parts {
    const Options& options;
    unsigned index;
    WorkerPlace place;
    Tables& tables;
    std::vector<PortQueue> queues;      ///< By port.
    std::vector<Spreading> spreading;   ///< By port.
    std::vector<PuntInterface*> punts;  ///< By port; null for one without a TAP interface.
    rte_mempool* pool;
    WorkerWakeup& wakeup;
    const PuntThread& punt_thread;
    UnresolvedList& unresolved;
    const std::atomic<std::uint64_t>& latest_grace_period;
    /// The ports are another process's, whose workers may be on the same cores.
    const std::atomic<bool>& released;
  };

  explicit WorkerThread(Parts parts);
  ~WorkerThread() override;

  Result<> start();
  /// Has the held packets tried again, and `Parts::latest_grace_period` read. For any thread.
  void table_changed();
  /// True once the worker has begun a poll since that grace period began. For any thread.
  [[nodiscard]] bool has_passed(std::uint64_t grace_period) const {
    return grace_period_ >= grace_period || ended_;
  }
  /// False if it has not ended, and then it must not be destroyed.
  bool stop(std::chrono::milliseconds timeout);
  /// Grows for as long as it runs, at least 20 times a second.
  [[nodiscard]] std::uint64_t polls() const { return polls_; }
  /// 0 before it runs, and after.
  [[nodiscard]] int thread_id() const { return ended_ ? 0 : thread_id_.load(); }
  [[nodiscard]] Counters counters() const { return worker_.counters(); }
  /// Where it ran a moment ago, or -1.
  [[nodiscard]] int numa_node() const { return numa_node_.load(std::memory_order_relaxed); }
  [[nodiscard]] const std::vector<PortQueue>& queues() const { return parts_.queues; }

 private:
  using Clock = std::chrono::steady_clock;

  bool take(rte_mbuf* packet, PortId port, std::uint16_t vlan, Drop reason) override;
  bool hold(rte_mbuf* packet, PortId port, std::uint16_t vlan,
            const Unresolved& neighbour) override;

  std::vector<Queue*> make_queues();
  void run(const std::stop_token& stop);
  std::size_t poll();
  std::size_t send_for_host();
  void serve_held(bool retry);
  void drop_held(const NeighbourQueue::Held& held);
  /// True if there is work that no descriptor will tell of.
  bool tidy();
  void sleep(std::vector<pollfd>& fds, std::chrono::microseconds longest);

  Parts parts_;
  std::deque<SpreadingQueue> spreading_;
  Worker worker_;
  std::vector<PortId> own_punts_;  ///< Those whose packets from Linux this worker sends.
  std::vector<std::optional<PuntAdmission>> admissions_;  ///< By port, as `Parts::punts` are.
  bool handed_over_ = false;

  NeighbourQueue held_;
  std::vector<Unresolved> wanted_;
  std::atomic<bool> table_changed_;
  std::atomic<bool> ended_;
  std::atomic<std::uint64_t> grace_period_;
  SharedCount polls_;
  std::atomic<int> thread_id_;
  std::atomic<int> numa_node_ = -1;

  std::jthread thread_;
};

}  // namespace fourmap::dataplane
