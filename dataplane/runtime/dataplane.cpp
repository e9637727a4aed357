// This folder puts the data plane together, live or for a replay, and watches its health.
// `LiveDataplane` owns the pools, ports, tables and threads. The table writer's thread runs
// `commit`, and the control loop all else. Nothing includes this folder: its headers are
// api/dataplane.hpp and api/replay.hpp.
#include "dataplane/api/dataplane.hpp"

#include <fcntl.h>

#include <algorithm>
#include <csignal>
#include <set>

#include "dataplane/api/machine.hpp"
#include "dataplane/dpdk/eal.hpp"
#include "dataplane/dpdk/numa.hpp"
#include "dataplane/dpdk/unmap_guard.hpp"
#include "dataplane/observe/explain.hpp"
#include "dataplane/ports/dma_memory.hpp"
#include "dataplane/ports/ethdev_port.hpp"
#include "dataplane/punt/virtual_port.hpp"
#include "dataplane/runtime/earlier_counts.hpp"
#include "dataplane/runtime/health_watch.hpp"
#include "dataplane/worker/worker_thread.hpp"
#include "dataplane/xdp/steering.hpp"
#include "dataplane/xdp/xdp_port.hpp"
#include "io/cores.hpp"
#include "io/log.hpp"
#include "net/try.hpp"

namespace fourmap::dataplane {
namespace {

constexpr std::chrono::milliseconds exit_timeout{2000};

Result<MemoryPlan> check_machine(const Options& options) {
  const Machine machine;
  if (options.ports.empty()) return fail("there is no port to forward on; add a [[port]]");
  if (const auto fault = machine.check_cores(options)) return fail("{}", *fault);
  for (const auto& port : options.ports) {
    if (const auto fault = machine.check_port(port)) return fail("port {}: {}", port.name, *fault);
  }
  MemoryPlan plan = machine.plan_memory(options);
  if (const auto fault = machine.check_hugepages(plan)) return fail("{}", *fault);
  for (const Fault& fault : machine.check_placement(options)) log::warning("{}", fault);
  return plan;
}

/// Those of the workers that have something to look up.
std::vector<int> table_nodes(const Placement& placement) {
  std::set<int> nodes;
  for (const PortPlace& port : placement.ports) {
    for (const unsigned worker : port.workers) nodes.insert(placement.workers[worker].numa_node);
  }
  return {nodes.begin(), nodes.end()};
}

/// Threads that this one starts, DPDK's among them, inherit its cores.
void leave_cores_to_workers(const std::vector<unsigned>& cores) {
  std::vector<unsigned> rest = io::usable_cores();
  for (const unsigned core : cores) std::erase(rest, core);
  if (!rest.empty()) io::confine_to(rest);
}

Result<> start_dpdk(const Options& options, const MemoryPlan& plan, bool released) {
  EalOptions eal{.hugepages = plan.hugepages,
                 .megabytes = plan.megabytes,
                 .telemetry = options.telemetry,
                 .arguments = options.eal_arguments,
                 .log = [](std::string_view line) { log::debug("DPDK: {}", line); }};
  for (const auto& port : options.ports) {
    for (const auto& device : devices_of(port)) {
      if (device.is_pci()) eal.pci_devices.push_back(device.to_string());
    }
  }
  // The EAL fails if it can probe none of these. With an address that no device has, it keeps its
  // PCI bus and probes nothing.
  if (released && !eal.pci_devices.empty()) eal.pci_devices = {"ffff:ff:1f.7"};
  std::ranges::copy(provide_for_late_dma(options, plan), std::back_inserter(eal.arguments));
  std::signal(SIGPIPE, SIG_IGN);  // virtio-user writes to a peer that may have died.
  return start_eal(eal);
}

io::Fd duplicate(int fd) { return io::Fd(fcntl(fd, F_DUPFD_CLOEXEC, 0)); }

class LiveDataplane final : public Dataplane, private GracePeriods {
 public:
  LiveDataplane(Options options, MemoryPlan plan)
      : options_(std::move(options)),
        plan_(std::move(plan)),
        tables_(table_nodes(plan_.placement)),
        wakeups_(options_.workers) {}
  ~LiveDataplane() override {
    for (std::size_t index = 0; index < workers_.size(); ++index) {
      if (workers_[index]->stop(exit_timeout)) continue;
      // Nothing that it may yet touch can be freed.
      log::error("worker {} does not stop; ending without it", index);
      std::_Exit(EXIT_FAILURE);
    }
    unmap_guard_.reset();
    workers_.clear();
    punt_thread_.reset();
  }

  Result<> open(std::span<HandedPort> handed) {
    released_ = changing_hands_ = !handed.empty();
    const auto find_handed = [&](auto matches) {
      const auto found = std::ranges::find_if(handed, matches);
      return found == handed.end() ? nullptr : &*found;
    };
    for (const PoolPlan& wanted : plan_.pools) {
      pools_.push_back(TRY(make_pool(
          {wanted.buffers, wanted.frame_size, wanted.numa_node, wanted.dma, wanted.within_page})));
    }
    for (const auto& port : options_.ports) {
      HandedPort* const same = find_handed(
          [&](const HandedPort& each) { return !each.is_virtual && each.status.name == port.name; });
      if (auto added = add_port(port, pools_[plan_.pool_of_port[slots_.size()]].get(), same);
          !added) {
        return fail("port {}: {}", port.name, added.error());
      }
    }
    TRY(start_punt_thread(find_handed(&HandedPort::is_virtual)));
    TRY(start_workers());
    guard_memif();
    maintain();
    return {};
  }

  void commit(const Batch& batch) override {
    tables_.commit(batch);
    if (steering_) steering_->follow(batch, tables_.current());
    for (const auto& [port, settings] : batch.changes().ports) {
      slots_[port].port->set_promiscuous(settings.promiscuous);
    }
    for (const auto& worker : workers_) worker->table_changed();
  }

  [[nodiscard]] std::vector<Counters> worker_counters() const override {
    std::vector<Counters> counters;
    counters.reserve(workers_.size());
    for (const auto& worker : workers_) counters.push_back(worker->counters());
    add_earlier(counters, earlier_);
    return counters;
  }

  [[nodiscard]] std::vector<PortStatus> ports() const override {
    std::vector<PortStatus> all;
    for (const Slot& slot : slots_) {
      PortStatus& status = all.emplace_back(slot.port->status());
      status.counters = slot.port->counters();
      if (slot.rss) status.counters.rx_missed += slot.rss->lost();
      if (!slot.punt) continue;
      status.interface = slot.punt->tun.name;
      status.ifindex = slot.punt->tun.index;
      status.counters.to_host = slot.punt->written;
      status.counters.from_host = slot.punt->read;
      status.counters.host_dropped = slot.punt->dropped;
    }
    for (PortStatus& status : all) add_earlier(status, earlier_);
    return all;
  }

  [[nodiscard]] Health health() const override {
    Health health = watch_.health();
    health.table_bytes = tables_.memory_bytes() + (steering_ ? Steering::memory_bytes() : 0);
    health.table_nodes = tables_.actual_nodes();
    for (std::size_t index = 0; index < workers_.size(); ++index) {
      Health::Worker& worker = health.workers[index];
      worker.pool = plan_.pool_of_worker[index];
      worker.table = tables_.replica_for(plan_.placement.workers[index].numa_node);
    }
    for (std::size_t port = 0; port < slots_.size(); ++port) {
      const Slot& slot = slots_[port];
      const auto pool = std::ranges::find(pools_, slot.port->pool(), &Pool::get);
      health.pools[pool - pools_.begin()].ports.push_back(port);
      if (slot.rss)
        health.software_rss.push_back({port, slot.rss->handed_over(), slot.rss->lost()});
    }
    return health;
  }
  [[nodiscard]] std::vector<Pulse> pulses() const override {
    std::vector<Pulse> all;
    all.reserve(workers_.size());
    for (const auto& worker : workers_) all.push_back({worker->thread_id(), worker->polls()});
    return all;
  }
  [[nodiscard]] Result<Explanation> explain(const Probe& probe) const override {
    return dataplane::explain(tables_, slots_.size(), probe);
  }
  [[nodiscard]] std::vector<PrefixTraffic> traffic() const override {
    std::vector<PrefixTraffic> traffic = tables_.traffic();
    add_earlier(traffic, earlier_);
    return traffic;
  }

  void play_captures() override {
    for (const Slot& slot : slots_) slot.port->play_capture();
  }

  bool maintain() override {
    bool changed = false;
    watch_.check_workers();
    watch_.check_buffers();
    if (released_ || changing_hands_) return false;
    for (const Slot& slot : slots_) {
      const PortStatus& status = slot.port->status();
      const bool was_up = status.up;
      slot.port->maintain(*this);
      watch_.check_transmit(*slot.port, was_up);
      if (status.up == was_up) continue;
      if (status.up || status.fault.empty())
        log::info("port {} is {}", status.name, status.up ? "up" : "down");
      if (slot.punt) slot.punt->tun.set_carrier(status.up);
      changed = true;
    }
    return changed;
  }

  [[nodiscard]] int unresolved_fd() const override { return unresolved_.fd(); }
  std::vector<Unresolved> take_unresolved() override { return unresolved_.take(); }

  [[nodiscard]] std::vector<HandedPort> ports_to_hand_over() const override {
    std::vector<HandedPort> handed;
    for (PortStatus& status : ports()) {
      const Slot& slot = slots_[handed.size()];
      handed.push_back({.status = std::move(status),
                        .is_virtual = slot.punt && !slot.punt->tun.ethernet,
                        .tun = duplicate(slot.punt ? slot.punt->tun.fd.get() : -1),
                        .xdp_link = duplicate(slot.port->xdp_link())});
    }
    return handed;
  }
  void release_ports() override {
    punt_thread_->set_reading(false);
    want_ports(false);
  }
  void acquire_ports() override { want_ports(true); }

  Result<bool> advance_hand_over() override {
    Result<bool> outcome = true;
    bool all_done = true;
    for (const Slot& slot : slots_) {
      if (!slot.port->has_changed_hands().value_or(true)) slot.port->maintain(*this);
      const auto done = slot.port->has_changed_hands();
      all_done &= done.value_or(true);
      if (!done) outcome = fail("port {}: {}", slot.port->status().name, done.error());
    }
    if (!all_done) return false;
    // A port that opened first had packets for one that opened later.
    for (const Slot& slot : slots_) slot.port->take_refusal();
    punt_thread_->set_reading(!released_);
    changing_hands_ = false;
    return outcome;
  }
  void count_on_from(const EarlierCounts& counts) override { earlier_ = counts; }

 private:
  struct Slot {
    std::unique_ptr<PuntInterface> punt;
    std::unique_ptr<Port> port;
    std::vector<unsigned> workers;  ///< Those that poll it.
    std::vector<TimeoutMutex> tx_locks;
    std::unique_ptr<SoftwareRss> rss;
  };

  void want_ports(bool wanted) {
    released_ = !wanted;
    changing_hands_ = true;
    for (const Slot& slot : slots_) slot.port->set_wanted(wanted);
  }

  Result<std::unique_ptr<Port>> open_port(const PortOptions& port, rte_mempool* pool,
                                          HandedPort* handed) {
    if (port.interface.empty()) {
      return open_ethdev_port(port, {pool, pools_.size() == 1, options_.workers}, handed);
    }
    if (!steering_) {
      steering_ = TRY(Steering::load());
    }
    auto opened = TRY(open_xdp_port(port, pool, *steering_, handed));
    steering_->assign(static_cast<PortId>(slots_.size()), opened->status().ifindex);
    return opened;
  }

  Result<> add_port(const PortOptions& options, rte_mempool* pool, HandedPort* handed) {
    Slot slot{.workers = plan_.placement.ports[slots_.size()].workers};
    slot.port = TRY(open_port(options, pool, handed));
    if (options.software_rss && slot.workers.size() > 1) {
      std::vector<WorkerWakeup*> wakeups;
      wakeups.reserve(slot.workers.size());
      for (const unsigned worker : slot.workers) wakeups.push_back(&wakeups_[worker]);
      slot.rss = std::make_unique<SoftwareRss>(*slot.port, wakeups);
    }
    if (!options.tap.empty()) {
      auto tap = handed != nullptr
                     ? Tun::inherit(std::move(handed->tun), options.tap, true)
                     : TRY(Tun::open(options.tap, slot.port->status().mac, options.mtu));
      slot.punt = std::make_unique<PuntInterface>(std::move(tap), pool,
                                                  wakeups_[slot.workers.front()].event());
    }
    slots_.push_back(std::move(slot));
    return {};
  }

  [[nodiscard]] rte_mempool* pool_of(unsigned worker) const {
    return pools_[plan_.pool_of_worker[worker]].get();
  }

  Result<> start_punt_thread(HandedPort* handed) {
    if (!options_.virtual_interface.empty()) {
      auto tun =
          handed != nullptr
              ? Tun::inherit(std::move(handed->tun), handed->status.interface, false)
              : TRY(Tun::open(options_.virtual_interface, std::nullopt, virtual_interface_mtu));
      const std::vector<unsigned>& candidates = slots_.front().workers;
      const unsigned worker = candidates[slots_.size() % candidates.size()];
      slots_.push_back({.punt = std::make_unique<PuntInterface>(std::move(tun), pool_of(worker),
                                                                wakeups_[worker].event()),
                        .workers = {worker}});
    }
    std::vector<PuntInterface*> punts;
    for (const Slot& slot : slots_) {
      if (slot.punt) punts.push_back(slot.punt.get());
    }
    punt_thread_.emplace(std::move(punts), !released_);
    if (Slot& last = slots_.back(); !last.port) {
      last.port = std::make_unique<VirtualPort>(*last.punt, *punt_thread_, options_.workers);
    }
    return {};
  }

  Result<> start_workers() {
    for (Slot& slot : slots_)
      slot.tx_locks = std::vector<TimeoutMutex>(slot.port->status().tx_queues);
    for (unsigned index = 0; index < options_.workers; ++index) {
      WorkerThread::Parts parts{.options = options_,
                                .index = index,
                                .place = plan_.placement.workers[index],
                                .tables = tables_,
                                .pool = pool_of(index),
                                .wakeup = wakeups_[index],
                                .punt_thread = *punt_thread_,
                                .unresolved = unresolved_,
                                .latest_grace_period = latest_grace_period_,
                                .released = released_};
      for (Slot& slot : slots_) {
        parts.queues.emplace_back(*slot.port, slot.tx_locks, index, options_.workers, slot.workers);
        const unsigned place = std::ranges::find(slot.workers, index) - slot.workers.begin();
        parts.spreading.push_back({place < slot.workers.size() ? slot.rss.get() : nullptr, place});
        parts.punts.push_back(slot.punt && slot.punt->tun.ethernet ? slot.punt.get() : nullptr);
      }
      {
        const NodePreference preference(parts.place.numa_node);
        workers_.push_back(std::make_unique<WorkerThread>(std::move(parts)));
      }
      TRY(workers_.back()->start());
    }
    return {};
  }

  std::uint64_t begin() override {
    const std::uint64_t grace_period = ++latest_grace_period_;
    for (const auto& worker : workers_) worker->table_changed();
    return grace_period;
  }

  [[nodiscard]] bool is_over(std::uint64_t grace_period) const override {
    return std::ranges::all_of(workers_,
                               [=](auto& worker) { return worker->has_passed(grace_period); });
  }

  void guard_memif() {
    const auto is_memif = [](const DeviceString& device) { return device.is("net_memif"); };
    for (const auto& port : options_.ports) {
      if (unmap_guard_ || std::ranges::none_of(devices_of(port), is_memif)) continue;
      unmap_guard_.emplace([this] {
        const std::uint64_t grace_period = begin();
        while (!is_over(grace_period)) std::this_thread::sleep_for(std::chrono::microseconds(200));
      });
    }
  }

  Options options_;
  MemoryPlan plan_;
  std::vector<Pool> pools_;
  Tables tables_;
  std::vector<WorkerWakeup> wakeups_;  ///< By worker.
  std::unique_ptr<Steering> steering_;
  std::vector<Slot> slots_;  ///< By port.
  std::optional<PuntThread> punt_thread_;
  UnresolvedList unresolved_;
  std::atomic<std::uint64_t> latest_grace_period_;
  std::atomic<bool> released_;
  bool changing_hands_ = false;
  EarlierCounts earlier_;
  std::vector<std::unique_ptr<WorkerThread>> workers_;
  HealthWatch watch_{workers_, pools_};
  std::optional<UnmapGuard> unmap_guard_;
};

}  // namespace

Result<std::unique_ptr<Dataplane>> Dataplane::start(const Options& options,
                                                    std::span<HandedPort> handed) {
  const auto plan = TRY(check_machine(options));
  leave_cores_to_workers(options.cores);
  TRY(start_dpdk(options, plan, !handed.empty()));
  auto dataplane = std::make_unique<LiveDataplane>(options, plan);
  TRY(dataplane->open(handed));
  return dataplane;
}

}  // namespace fourmap::dataplane
