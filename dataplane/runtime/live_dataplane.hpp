// This folder puts the data plane together, live or for a replay, and watches its health. Nothing
// outside it includes it: its headers are api/dataplane.hpp and api/replay.hpp.
//
// `LiveDataplane` owns the pools, ports, tables and threads. dataplane.cpp starts it, and has what
// the control loop and the table writer call. changes.cpp has what the thread of the changes calls.
#pragma once

#include "dataplane/dpdk/unmap_guard.hpp"
#include "dataplane/runtime/health_watch.hpp"
#include "dataplane/runtime/port_slot.hpp"
#include "dataplane/xdp/steering.hpp"

namespace fourmap::dataplane {

class LiveDataplane final : public Dataplane {
 public:
  LiveDataplane(Options options, MemoryPlan plan, bool released);
  ~LiveDataplane() override;

  Result<> open(std::span<HandedPort> handed);

  void commit(const Batch& batch) override;

  [[nodiscard]] std::vector<Counters> worker_counters() const override;
  [[nodiscard]] Counters counters() const override;
  [[nodiscard]] std::vector<PortStatus> ports() const override;
  [[nodiscard]] Health health() const override;
  [[nodiscard]] std::vector<Pulse> pulses() const override;
  [[nodiscard]] Result<Explanation> explain(const Probe& probe) const override;
  [[nodiscard]] std::vector<PrefixTraffic> traffic() const override;
  void play_captures() override;
  bool maintain() override;
  [[nodiscard]] int unresolved_fd() const override { return unresolved_.fd(); }
  std::vector<Unresolved> take_unresolved() override { return unresolved_.take(); }

  Result<> begin_change(const Options& wanted) override;
  void apply_change() override;
  void end_change() override;
  void cancel_change() override;
  [[nodiscard]] bool needs_repair() const override;
  void repair() override;

  [[nodiscard]] std::vector<HandedPort> ports_to_hand_over() const override;
  void release_ports() override;
  void acquire_ports() override { want_ports(true); }
  Result<bool> advance_hand_over() override;
  void count_on_from(const EarlierCounts& counts) override;

 private:
  void want_ports(bool wanted);

  // In changes.cpp. The start uses them too.
  /// Takes the lease, and gives it back if the port does not open.
  Result<PortSlot> open_slot(const PortOptions& port, BufferPools::Lease lease, HandedPort* handed);
  /// Closes the ports that stand in its way, and then opens it.
  Result<> open_late(const PortOptions& port);
  /// As that, but a port that cannot be opened is down, and is tried again later.
  void open_or_await(const PortOptions& port);
  /// Those of `wanted_` that are not open as it has them.
  [[nodiscard]] std::vector<PortOptions> ports_to_open() const;
  /// In place of the slot with its number, which is not open.
  void install(PortSlot slot);
  void close(PortSlot& slot);
  Result<> use_steering();
  void guard_memif(const PortOptions& port);
  Result<> start_late_workers();
  /// The buffers of a late pool that may wait in devices' transmit queues.
  [[nodiscard]] unsigned buffers_in_devices() const;
  /// Gives each open port of `wanted_` a reception. With `move`, those that have one too.
  void deal_out(const Placement& placement, bool move);
  std::shared_ptr<Reception> reception_for(const PortSlot& slot, const PortOptions& port,
                                           std::vector<unsigned> workers, bool move);
  /// Has the workers and the punt thread use the slots as they are now.
  void publish();
  void free_unused_pools();

  const MemoryPlan plan_;
  const Machine machine_;
  Options options_;  ///< As of the last `apply_change`.
  Options wanted_;   ///< The same, unless a change has begun.
  bool started_ = false;

  // Only the thread of the changes writes `slots_`, and holds both mutexes for that, briefly. The
  // control loop holds the first while it uses ports or pools, and the table writer the second.
  mutable std::mutex mutex_;
  std::mutex commit_mutex_;

  BufferPools pools_{plan_, mutex_};
  Tables tables_;
  /// Loading the program takes CAP_PERFMON, which is too much to keep for a port that may come.
  Result<std::unique_ptr<Steering>> steering_;
  std::atomic<bool> steers_;  ///< It follows the table only once there is an AF_XDP port.
  std::array<bool, max_ports> promiscuous_{};
  std::vector<PortSlot> slots_;  ///< In the order of `ports`.
  bool ports_changed_ = false;   ///< Since the last `maintain`.
  bool playing_ = false;
  std::atomic<bool> released_;
  std::atomic<bool> changing_hands_;
  EarlierCounts earlier_;
  PuntThread punt_thread_{!released_};
  UnresolvedList unresolved_;
  WorkerSet workers_{tables_, punt_thread_, unresolved_, released_};
  HealthWatch watch_{workers_, pools_};
  std::optional<UnmapGuard> unmap_guard_;
};

}  // namespace fourmap::dataplane
