// The start of the data plane, and what the control loop and the table writer ask of it.
#include <fcntl.h>

#include <algorithm>
#include <csignal>
#include <set>

#include "dataplane/observe/explain.hpp"
#include "dataplane/ports/device.hpp"
#include "dataplane/ports/dma_memory.hpp"
#include "dataplane/runtime/earlier_counts.hpp"
#include "dataplane/runtime/live_dataplane.hpp"
#include "io/cores.hpp"
#include "io/log.hpp"
#include "net/try.hpp"

namespace fourmap::dataplane {
namespace {

Result<MemoryPlan> check_machine(const Options& options) {
  const Machine machine;
  if (const auto fault = machine.check_to_run(options)) return fail("{}", *fault);
  MemoryPlan plan = machine.plan_memory(options);
  if (const auto fault = machine.check_hugepages(plan)) return fail("{}", *fault);
  if (const auto fault = machine.check_memory(plan.ordinary_megabytes())) return fail("{}", *fault);
  for (const Fault& fault : machine.check_placement(options)) log::warning("{}", fault);
  if (const auto fault = machine.check_quota(options)) log::warning("{}", *fault);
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

}  // namespace

LiveDataplane::LiveDataplane(Options options, MemoryPlan plan, bool released)
    : plan_(std::move(plan)),
      machine_("/sys", io::starting_cores()),
      options_(std::move(options)),
      wanted_(options_),
      tables_(table_nodes(plan_.placement)),
      steering_(Steering::load()),
      released_(released),
      changing_hands_(released) {}

LiveDataplane::~LiveDataplane() { workers_.stop_all(); }

Result<> LiveDataplane::open(std::span<HandedPort> handed) {
  const auto find_handed = [&](auto matches) {
    const auto found = std::ranges::find_if(handed, matches);
    return found == handed.end() ? nullptr : &*found;
  };
  TRY(pools_.make_planned());
  for (const PortOptions& port : options_.ports) {
    HandedPort* const same = find_handed(
        [&](const HandedPort& each) { return !each.is_virtual && each.status.name == port.name; });
    auto slot = open_slot(port, pools_.lease_planned(slots_.size()), same);
    if (!slot) return fail("port {}: {}", port.name, slot.error());
    install(*std::move(slot));
  }
  if (!options_.virtual_interface.empty()) {
    rte_mempool* const pool = pools_.of_planned_worker(plan_.placement.worker_of_virtual_port());
    install(TRY(PortSlot::open_virtual(options_, pool, punt_thread_,
                                       find_handed(&HandedPort::is_virtual))));
  }
  for (unsigned index = 0; index < options_.workers; ++index) {
    workers_.make(pools_.of_planned_worker(index), plan_.placement.workers[index].numa_node);
    // They lose their capabilities with all other threads, after the process has changed its user.
    TRY(workers_.start_next(false));
  }
  TRY(workers_.place(options_, plan_.placement));
  deal_out(plan_.placement, true);
  started_ = true;
  maintain();
  return {};
}

void LiveDataplane::commit(const Batch& batch) {
  const std::scoped_lock held(commit_mutex_);
  tables_.commit(batch);
  if (steers_) (*steering_)->follow(batch, tables_.current());
  if (!batch.changes().ports.empty()) {
    for (const auto& [port, settings] : batch.changes().ports) {
      promiscuous_[port] = settings.promiscuous;
    }
    for (const PortSlot& slot : slots_)
      slot.port->set_promiscuous(promiscuous_[slot.options.number]);
  }
  workers_.table_changed();
}

std::vector<Counters> LiveDataplane::worker_counters() const {
  std::vector<Counters> counters;
  for (const auto& worker : workers_.running()) {
    const unsigned index = worker->parts().index;
    counters.push_back(worker->counters());
    if (index < earlier_.workers.size()) counters.back() += earlier_.workers[index];
  }
  return counters;
}

Counters LiveDataplane::counters() const {
  Counters total = workers_.counters();
  for (const Counters& worker : earlier_.workers) total += worker;
  return total;
}

std::vector<PortStatus> LiveDataplane::ports() const {
  const std::scoped_lock held(mutex_);
  std::vector<PortStatus> all;
  all.reserve(slots_.size());
  for (const PortSlot& slot : slots_) all.push_back(slot.status());
  return all;
}

Health LiveDataplane::health() const {
  const std::scoped_lock held(mutex_);
  Health health = watch_.health();
  health.table_bytes = tables_.memory_bytes() + (steers_ ? Steering::memory_bytes() : 0);
  health.table_nodes = tables_.actual_nodes();
  for (std::size_t index = 0; index < health.workers.size(); ++index) {
    health.workers[index].table = tables_.replica_for(workers_.all()[index]->parts().numa_node);
  }
  for (const PortSlot& slot : slots_) {
    if (!slot.is_open()) continue;
    const std::string& name = slot.options.name;
    health.pools[pools_.index_of(slot.lease.pool)].ports.push_back(name);
    if (!slot.reception) continue;
    const std::vector<unsigned>& receivers = slot.reception->workers;
    for (unsigned queue = 0; queue < slot.port->queues().rx; ++queue) {
      health.workers.at(receivers[queue % receivers.size()]).rx_queues[name].push_back(queue);
    }
    if (!slot.reception->rss) continue;
    const PortSlot::Counts counts = slot.counts();
    health.software_rss.push_back({name, counts.handed_over, counts.lost});
  }
  return health;
}

std::vector<Pulse> LiveDataplane::pulses() const {
  std::vector<Pulse> all;
  for (const auto& worker : workers_.running())
    all.push_back({worker->thread_id(), worker->polls()});
  return all;
}

Result<Explanation> LiveDataplane::explain(const Probe& probe) const {
  std::size_t numbers = 0;
  {
    const std::scoped_lock held(mutex_);
    for (const PortSlot& slot : slots_) {
      numbers = std::max<std::size_t>(numbers, slot.options.number + 1);
    }
  }
  return dataplane::explain(tables_, numbers, probe);
}

std::vector<PrefixTraffic> LiveDataplane::traffic() const {
  std::vector<PrefixTraffic> traffic = tables_.traffic();
  add_earlier(traffic, earlier_);
  return traffic;
}

void LiveDataplane::play_captures() {
  const std::scoped_lock held(mutex_);
  playing_ = true;
  for (const PortSlot& slot : slots_) slot.port->play_capture();
}

bool LiveDataplane::maintain() {
  const std::scoped_lock held(mutex_);
  watch_.check_workers();
  watch_.check_buffers();
  if (released_ || changing_hands_) return false;
  for (const PortSlot& slot : slots_) {
    const PortStatus& status = slot.port->status();
    const bool was_up = status.up;
    slot.port->maintain(workers_);
    watch_.check_transmit(*slot.port, was_up);
    if (status.up == was_up) continue;
    if (status.up || status.fault.empty())
      log::info("port {} is {}", status.name, status.up ? "up" : "down");
    if (slot.punt) slot.punt->tun.set_carrier(status.up);
    ports_changed_ = true;
  }
  return std::exchange(ports_changed_, false);
}

bool LiveDataplane::needs_repair() const {
  if (released_ || changing_hands_) return false;
  const std::scoped_lock held(mutex_);
  return pools_.has_unused() ||
         std::ranges::any_of(slots_, [](auto& slot) { return slot.port->wants_reopening(); });
}

std::vector<HandedPort> LiveDataplane::ports_to_hand_over() const {
  const std::scoped_lock held(mutex_);
  std::vector<HandedPort> handed;
  handed.reserve(slots_.size());
  for (const PortSlot& slot : slots_) {
    handed.push_back({.status = slot.status(),
                      .is_virtual = slot.is_virtual,
                      .tun = io::Fd::duplicate(slot.punt ? slot.punt->tun.fd.get() : -1),
                      .xdp_link = io::Fd::duplicate(slot.port->xdp_link())});
  }
  return handed;
}

void LiveDataplane::release_ports() {
  punt_thread_.set_reading(false);
  want_ports(false);
}

void LiveDataplane::want_ports(bool wanted) {
  const std::scoped_lock held(mutex_);
  released_ = !wanted;
  changing_hands_ = true;
  for (const PortSlot& slot : slots_) slot.port->set_wanted(wanted);
}

Result<bool> LiveDataplane::advance_hand_over() {
  const std::scoped_lock held(mutex_);
  Result<bool> outcome = true;
  bool all_done = true;
  for (const PortSlot& slot : slots_) {
    if (!slot.port->has_changed_hands().value_or(true)) slot.port->maintain(workers_);
    const auto done = slot.port->has_changed_hands();
    all_done &= done.value_or(true);
    if (!done) outcome = fail("port {}: {}", slot.port->status().name, done.error());
  }
  if (!all_done) return false;
  // A port that opened first had packets for one that opened later.
  for (const PortSlot& slot : slots_) slot.port->take_refusal();
  punt_thread_.set_reading(!released_);
  changing_hands_ = false;
  return outcome;
}

void LiveDataplane::count_on_from(const EarlierCounts& counts) {
  const std::scoped_lock held(mutex_);
  earlier_ = {.workers = std::vector<Counters>(workers_.running().size()),
              .traffic = counts.traffic};
  add_earlier(earlier_.workers, counts);
  for (const auto& [name, frames] : counts.ports) {
    for (PortSlot& slot : slots_) {
      if (slot.options.name == name) slot.earlier.frames += frames;
    }
  }
}

Result<std::unique_ptr<Dataplane>> Dataplane::start(const Options& options,
                                                    std::span<HandedPort> handed) {
  const auto plan = TRY(check_machine(options));
  // Threads that this one starts, DPDK's among them, inherit its cores.
  io::confine_to(cores_left_by(options.cores));
  TRY(start_dpdk(options, plan, !handed.empty()));
  auto dataplane = std::make_unique<LiveDataplane>(options, plan, !handed.empty());
  TRY(dataplane->open(handed));
  return dataplane;
}

}  // namespace fourmap::dataplane
