// Opens and closes ports, and starts and stops workers, while the others forward.
//
// Each step changes the slots and then publishes them. That returns once no worker uses what the
// slots no longer have, which may then be freed.
#include <algorithm>

#include "dataplane/api/port_changes.hpp"
#include "dataplane/runtime/live_dataplane.hpp"
#include "io/log.hpp"
#include "net/try.hpp"

namespace fourmap::dataplane {
namespace {

using Moment = AbsentPort::Clock::time_point;

constexpr std::chrono::seconds rest_after_failed_opening{5};

bool stands_in_way(const PortSlot& slot, const PortOptions& port) {
  return slot.is_open() &&
         (slot.options.number == port.number || exclude_each_other(slot.options, port));
}

}  // namespace

Result<> LiveDataplane::begin_change(const Options& wanted) {
  if (released_ || changing_hands_) return fail("the ports are being handed over");
  TRY(check_cpuset(wanted.cores));
  TRY(workers_.check_none_is_stalled());
  wanted_ = wanted;
  const auto begin = [this]() -> Result<> {
    TRY(start_late_workers());
    for (const PortOptions& port : ports_to_open()) {
      if (auto done = open_late(port); !done) return fail("port {}: {}", port.name, done.error());
    }
    return {};
  };
  auto begun = begin();
  begun ? publish() : cancel_change();
  return begun;
}

void LiveDataplane::apply_change() {
  const bool move = wanted_.workers != options_.workers || wanted_.cores != options_.cores;
  const Placement placement = machine_.place(wanted_);
  if (move) {
    if (auto placed = workers_.place(wanted_, placement); !placed) log::error("{}", placed.error());
    for (const Fault& fault : machine_.check_placement(wanted_)) log::warning("{}", fault);
  }
  if (const auto fault = machine_.check_quota(wanted_);
      fault && (move || wanted_.poll != options_.poll)) {
    log::warning("{}", *fault);
  }
  deal_out(placement, move);
  if (workers_.running().size() > wanted_.workers) {
    workers_.stop_beyond(wanted_.workers);
    publish();  // Those that are left may need no locks.
  }
  options_ = wanted_;
}

void LiveDataplane::end_change() {
  const auto goes = [this](const PortSlot& slot) {
    return !slot.is_virtual && find_port(options_, slot.options.number) == nullptr;
  };
  for (PortSlot& slot : slots_) {
    if (goes(slot)) close(slot);
  }
  {
    const std::scoped_lock held(commit_mutex_, mutex_);
    for (const PortSlot& slot : slots_) {
      if (goes(slot)) watch_.forget(*slot.port);
    }
    std::erase_if(slots_, goes);
    std::ranges::sort(slots_, {}, [this](const PortSlot& slot) {
      return std::ranges::find(options_.ports, slot.options.number, &PortOptions::number);
    });
  }
  free_unused_pools();
}

void LiveDataplane::cancel_change() {
  wanted_ = options_;
  for (const PortOptions& port : ports_to_open()) open_or_await(port);
  apply_change();
  end_change();
}

void LiveDataplane::repair() {
  if (released_ || changing_hands_ || !workers_.check_none_is_stalled()) return;
  std::vector<PortOptions> ports;
  {
    const std::scoped_lock held(mutex_);
    for (const PortSlot& slot : slots_) {
      if (slot.port->wants_reopening()) ports.push_back(slot.options);
    }
  }
  for (const PortOptions& port : ports) open_or_await(port);
  if (!ports.empty()) deal_out(machine_.place(options_), false);
  free_unused_pools();
}

std::vector<PortOptions> LiveDataplane::ports_to_open() const {
  std::vector<PortOptions> ports = wanted_.ports;
  std::erase_if(ports, [this](const PortOptions& port) {
    return std::ranges::any_of(slots_, [&](const PortSlot& slot) {
      return slot.options.number == port.number && keys_that_reopen(slot.options, port).empty() &&
             !slot.was_displaced;
    });
  });
  // Those that close no other come first: if one of them fails, no packet has been lost.
  std::ranges::stable_partition(ports, [this](const PortOptions& port) {
    return std::ranges::none_of(slots_, [&](auto& slot) { return stands_in_way(slot, port); });
  });
  return ports;
}

Result<PortSlot> LiveDataplane::open_slot(const PortOptions& port, BufferPools::Lease lease,
                                          HandedPort* handed) {
  const auto open = [&]() -> Result<PortSlot> {
    if (!port.interface.empty()) {
      TRY(use_steering());
      if (!find_link(port.interface)) {
        return PortSlot::absent(port, AbsentPort::no_interface(port.interface), Moment());
      }
    }
    // The predecessor could not open it. It is our turn once we have its other ports.
    if (handed != nullptr && handed->status.tx_queues == 0) {
      return PortSlot::absent(port, handed->status.fault, Moment());
    }
    guard_memif(port);
    return PortSlot::open(port, lease, wanted_.workers, steers_ ? steering_->get() : nullptr,
                          handed);
  };
  auto slot = open();
  if (slot && slot->is_open()) return slot;
  if (steers_) (*steering_)->release(port.number);
  pools_.give_back(lease);
  return slot;
}

Result<> LiveDataplane::open_late(const PortOptions& port) {
  for (PortSlot& slot : slots_) {
    if (stands_in_way(slot, port)) close(slot);
  }
  PortMemory memory = machine_.plan_port(wanted_, port, plan_.hugepages);
  memory.own_pool.buffers += buffers_in_devices();
  const auto lease = TRY(pools_.lease(memory, device_reaches_buffers(port)));
  install(TRY(open_slot(port, lease, nullptr)));
  return {};
}

void LiveDataplane::open_or_await(const PortOptions& port) {
  if (const auto opened = open_late(port); !opened) {
    install(PortSlot::absent(port, opened.error(),
                             AbsentPort::Clock::now() + rest_after_failed_opening));
  }
}

void LiveDataplane::install(PortSlot slot) {
  const std::scoped_lock held(commit_mutex_, mutex_);
  const auto same = std::ranges::find(slots_, slot.options.number,
                                      [](const PortSlot& each) { return each.options.number; });
  const std::string& fault = slot.port->status().fault;
  if (!slot.is_open() && !fault.empty() &&
      (same == slots_.end() || same->port->status().fault != fault)) {
    log::error("port {} is down: {}", slot.options.name, fault);
  }
  slot.port->set_promiscuous(promiscuous_[slot.options.number]);
  if (playing_) slot.port->play_capture();
  ports_changed_ = true;
  if (same == slots_.end()) {
    slots_.insert(std::ranges::find_if(slots_, &PortSlot::is_virtual), std::move(slot));
    return;
  }
  watch_.forget(*same->port);
  slot.earlier = same->earlier;
  *same = std::move(slot);
}

void LiveDataplane::close(PortSlot& slot) {
  if (!slot.is_open()) return;
  PortSlot closing = PortSlot::absent(slot.options, "", Moment::max());
  closing.was_displaced = true;
  {
    const std::scoped_lock held(commit_mutex_, mutex_);
    closing.earlier = slot.counts();
    watch_.forget(*slot.port);
    std::swap(slot, closing);
    ports_changed_ = true;
  }
  publish();
  const PortSlot::Counts last = closing.counts();
  {
    const std::scoped_lock held(mutex_);
    slot.earlier = last;
  }
  // A TAP interface keeps the operator's addresses, unless its port never came into service.
  if (closing.punt && closing.punt->tun.is_new) closing.punt->tun.end_on_close();
  closing.reception.reset();
  closing.port.reset();
  closing.punt.reset();
  if (steers_) (*steering_)->release(closing.options.number);
  pools_.give_back(closing.lease);
}

Result<> LiveDataplane::use_steering() {
  if (steers_) return {};
  if (!steering_) return std::unexpected(steering_.error());
  const std::scoped_lock held(commit_mutex_);
  if (started_) (*steering_)->catch_up(tables_.current());
  steers_ = true;
  return {};
}

void LiveDataplane::guard_memif(const PortOptions& port) {
  const auto is_memif = [](const DeviceString& device) { return device.is("net_memif"); };
  // Only the members of a bond have DPDK's driver.
  if (unmap_guard_ || port.members.empty() || std::ranges::none_of(devices_of(port), is_memif))
    return;
  unmap_guard_.emplace([this] { workers_.synchronise(); });
}

Result<> LiveDataplane::start_late_workers() {
  if (workers_.running().size() >= wanted_.workers) return {};
  const Placement placement = machine_.place(wanted_);
  while (workers_.all().size() < wanted_.workers) {
    const int node = placement.workers[workers_.all().size()].numa_node;
    workers_.make(TRY(pools_.make_for_worker(node, buffers_in_devices())), node);
  }
  publish();  // Those that run take locks before the others send.
  while (workers_.running().size() < wanted_.workers) TRY(workers_.start_next(true));
  return {};
}

unsigned LiveDataplane::buffers_in_devices() const {
  std::size_t buffers = 0;
  for (const PortSlot& slot : slots_) {
    if (!slot.reaches_buffers || pools_.refuses_late_buffers(slot.lease)) continue;
    buffers += std::max<std::size_t>(1, slot.options.members.size()) * slot.port->queues().tx *
               slot.options.descriptors;
  }
  return buffers;
}

std::shared_ptr<Reception> LiveDataplane::reception_for(const PortSlot& slot,
                                                        const PortOptions& port,
                                                        std::vector<unsigned> workers, bool move) {
  const Reception* const now = slot.reception.get();
  if (now != nullptr && !move) workers = now->workers;
  const bool spreads = port.software_rss && workers.size() > 1;
  if (now != nullptr && now->workers == workers && now->host_rate == wanted_.host_rate &&
      (now->rss != nullptr) == spreads) {
    return slot.reception;
  }
  auto reception = std::make_shared<Reception>(Reception{workers, wanted_.host_rate});
  if (!spreads) return reception;
  std::vector<WorkerWakeup*> wakeups;
  wakeups.reserve(workers.size());
  for (const unsigned worker : workers) wakeups.push_back(&workers_.all()[worker]->wakeup());
  reception->rss = std::make_unique<SoftwareRss>(*slot.port, wakeups, wanted_.at_start.workers);
  return reception;
}

void LiveDataplane::deal_out(const Placement& placement, bool move) {
  for (PortSlot& slot : slots_) {
    const PortOptions* const port = find_port(wanted_, slot.options.number);
    std::shared_ptr<Reception> reception;
    if (slot.is_virtual) {
      reception = reception_for(slot, slot.options, {placement.worker_of_virtual_port()}, move);
    } else if (port != nullptr && slot.is_open()) {
      const PortPlace& place = placement.ports[port - wanted_.ports.data()];
      reception = reception_for(slot, *port, place.workers, move);
    }
    const std::scoped_lock held(commit_mutex_, mutex_);
    if (reception != slot.reception)
      slot.former_reception = std::exchange(slot.reception, reception);
    if (port == nullptr) continue;
    ports_changed_ |= slot.options.name != port->name;
    slot.options = *port;
    slot.port->rename(port->name);
    if (slot.punt) slot.punt->tun.is_new = false;
  }
  publish();
  for (PortSlot& slot : slots_) {
    std::shared_ptr<Reception> former;  // Freed after the mutex is.
    const std::scoped_lock held(mutex_);
    former = std::move(slot.former_reception);
    slot.earlier.add(former.get());
  }
}

void LiveDataplane::publish() {
  const auto assignment = std::make_shared<Assignment>();
  assignment->senders = std::max<unsigned>(workers_.running().size(), wanted_.workers);
  // Spinning would use the quota up, and Linux would then pause BGP and BFD too.
  assignment->poll = machine_.check_quota(wanted_) ? Poll::adaptive : wanted_.poll;
  assignment->max_sleep = wanted_.max_sleep;
  std::vector<PuntInterface*> punts;
  for (PortSlot& slot : slots_) {
    if (!slot.is_open()) continue;
    assignment->ports.push_back({slot.options.number, slot.port.get(), slot.tx_locks,
                                 slot.reaches_buffers && pools_.must_copy(slot.lease),
                                 slot.punt.get(), slot.reception});
    if (slot.punt) punts.push_back(slot.punt.get());
  }
  punt_thread_.set_interfaces(std::move(punts));
  workers_.assign(assignment);
}

void LiveDataplane::free_unused_pools() {
  if (!pools_.has_unused()) return;
  pools_.free_unused([this] { workers_.synchronise(); });
  publish();  // Without a late pool, no port copies.
}

}  // namespace fourmap::dataplane
