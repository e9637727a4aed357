// The thread around a worker: it polls, sleeps when idle, hands Linux its packets, and holds those
// that wait for a neighbour.
#pragma once

#include <poll.h>

#include <chrono>
#include <thread>

#include "dataplane/queue/neighbour_queue.hpp"
#include "dataplane/worker/assignment.hpp"
#include "dataplane/worker/worker.hpp"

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

/// It may be stopped and started again, and its counters go on.
class WorkerThread final : private HostPath {
 public:
  struct Parts {
    unsigned index;
    int numa_node;
    Tables& tables;
    rte_mempool* pool;
    const PuntThread& punt_thread;
    UnresolvedList& unresolved;
    const std::atomic<std::uint64_t>& latest_grace_period;
    /// The ports are another process's, whose workers may be on the same cores.
    const std::atomic<bool>& released;
  };

  explicit WorkerThread(Parts parts);
  ~WorkerThread() override;

  // For the one thread that starts and stops it.
  /// It begins without duties. With `disarm` it gives up the capabilities that it inherits.
  Result<> start(bool disarm);
  bool confine_to(const std::vector<unsigned>& cores);
  /// False if it has not ended, and then it must not be destroyed.
  bool stop(std::chrono::milliseconds timeout);
  /// Makes its share of the assignment, which it takes after `offer_duties`.
  void prepare_duties(std::shared_ptr<Assignment> assignment);
  void offer_duties();
  /// Once the assignment has no worker that is unsettled.
  void forget_former_duties() { former_duties_.reset(); }

  // For any thread.
  /// Has the held packets tried again, and `Parts::latest_grace_period` read.
  void table_changed();
  /// True once the worker has begun a poll since that grace period began.
  [[nodiscard]] bool has_passed(std::uint64_t grace_period) const {
    return grace_period_ >= grace_period || ended_;
  }
  /// Grows for as long as it runs, at least 20 times a second.
  [[nodiscard]] std::uint64_t polls() const { return polls_; }
  /// 0 before it runs, and after.
  [[nodiscard]] int thread_id() const { return ended_ ? 0 : thread_id_.load(); }
  [[nodiscard]] Counters counters() const { return worker_.counters(); }
  /// Where it ran a moment ago, or -1.
  [[nodiscard]] int numa_node() const { return numa_node_.load(std::memory_order_relaxed); }
  [[nodiscard]] const Parts& parts() const { return parts_; }
  [[nodiscard]] WorkerWakeup& wakeup() { return wakeup_; }

 private:
  using Clock = std::chrono::steady_clock;
  /// Of `assignment.hpp`: the one that it is in.
  enum class Step : std::uint8_t { settled, draining, waiting };

  bool take(rte_mbuf* packet, PortId port, std::uint16_t vlan, Drop reason) override;
  bool hold(rte_mbuf* packet, PortId port, std::uint16_t vlan,
            const Unresolved& neighbour) override;

  void run(const std::stop_token& stop);
  void follow_assignment();
  /// `leaving` are only drained.
  void poll_only(std::span<const std::shared_ptr<Receiver>> receivers,
                 std::span<Receiver* const> leaving);
  std::size_t poll();
  std::size_t send_for_host();
  void serve_held(bool retry);
  void drop_held(const NeighbourQueue::Held& held);
  /// True if there is work that no descriptor will tell of.
  bool tidy();
  void sleep(std::chrono::microseconds longest);

  Parts parts_;
  WorkerWakeup wakeup_;
  Worker worker_;

  // The starting thread's.
  std::unique_ptr<Duties> latest_duties_, former_duties_;

  // The worker's own.
  Duties* duties_ = nullptr;
  Step step_ = Step::settled;
  bool always_polls_ = false;
  std::vector<Worker::Source> sources_;
  std::vector<SpreadingQueue*> spreading_;
  std::vector<Receiver*> own_taps_;  ///< Those whose packets from Linux this worker sends.
  std::array<Receiver*, max_ports> receiver_of_port_{};
  std::vector<pollfd> wake_fds_;  ///< The first is `wakeup_`.
  bool must_poll_ = false;        ///< A queue has no descriptor.
  bool handed_over_ = false;
  NeighbourQueue held_{1};
  std::vector<Unresolved> wanted_;

  std::atomic<Duties*> offered_;
  std::atomic<bool> table_changed_;
  std::atomic<bool> ended_ = true;
  std::atomic<std::uint64_t> grace_period_;
  SharedCount polls_;
  std::atomic<int> thread_id_;
  std::atomic<int> numa_node_ = -1;

  std::jthread thread_;
};

}  // namespace fourmap::dataplane
