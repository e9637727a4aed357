#include "dataplane/runtime/buffer_pools.hpp"

#include <rte_mempool.h>

#include <algorithm>

#include "net/try.hpp"

namespace fourmap::dataplane {
namespace {

/// For reassembly, the worker's cache, and what it has written and not yet sent.
constexpr unsigned late_worker_buffers = 2048;

bool is_unused(const BufferPools::Entry& entry) {
  return entry.late && !entry.of_worker && entry.ports == 0 &&
         rte_mempool_full(entry.pool.get()) != 0;
}

bool has_place_for(const BufferPools::Entry& entry, const PortMemory& wanted) {
  const PoolPlan &has = entry.plan, &needs = wanted.own_pool;
  return entry.vacant >= wanted.buffers && !entry.of_worker && has.frame_size >= needs.frame_size &&
         (has.dma || !needs.dma) && (has.within_page || !needs.within_page) &&
         (needs.numa_node < 0 || needs.numa_node == has.numa_node);
}

}  // namespace

std::optional<Fault> BufferPools::check_room(const PoolPlan& wanted) const {
  const Machine machine;
  if (plan_.hugepages) return machine.check_hugepage_limit(wanted.megabytes());
  // The cgroup has not yet been charged for buffers that no packet has used.
  MemoryPlan all{.pools = {wanted}};
  for (const Entry& entry : entries_) all.pools.push_back(entry.plan);
  if (auto fault = machine.check_memory(all.ordinary_megabytes(), true)) return fault;
  return machine.check_memory(wanted.megabytes());
}

Result<BufferPools::Entry*> BufferPools::add(const PoolPlan& plan, bool late, bool outside_heap) {
  const auto fault = late ? check_room(plan) : std::nullopt;
  // Past the limit of memory, Linux kills us. DPDK survives that of hugepages, and may have enough.
  if (fault && !plan_.hugepages) return fail("{}", *fault);
  auto pool = make_pool(
      {plan.buffers, plan.frame_size, plan.numa_node, plan.dma, plan.within_page, outside_heap});
  if (!pool) return fail("{}", fault ? fault->to_string() : pool.error());
  const std::scoped_lock held(mutex_);
  entries_.push_back({*std::move(pool), plan, late, outside_heap});
  return &entries_.back();
}

Result<> BufferPools::make_planned() {
  for (const PoolPlan& wanted : plan_.pools) TRY(add(wanted, false, false));
  return {};
}

BufferPools::Lease BufferPools::take_place_in(Entry& entry, unsigned buffers) {
  const std::scoped_lock held(mutex_);
  ++entry.ports;
  return {entry.pool.get(), buffers, entry.late || plan_.pools.size() == 1};
}

BufferPools::Lease BufferPools::lease_planned(std::size_t port) {
  return take_place_in(entries_[plan_.pool_of_port[port]], plan_.buffers_of_port[port]);
}

rte_mempool* BufferPools::of_planned_worker(unsigned worker) const {
  return entries_[plan_.pool_of_worker[worker]].pool.get();
}

Result<BufferPools::Lease> BufferPools::lease(const PortMemory& wanted, bool reached_by_device) {
  for (Entry& entry : entries_) {
    if (!has_place_for(entry, wanted) || (reached_by_device && entry.outside_heap)) continue;
    entry.vacant -= wanted.buffers;
    return take_place_in(entry, wanted.buffers);
  }
  Entry* const own = TRY(add(wanted.own_pool, true, !plan_.hugepages && !reached_by_device));
  return take_place_in(*own, wanted.buffers);
}

void BufferPools::give_back(const Lease& lease) {
  const std::scoped_lock held(mutex_);
  Entry& entry = entries_[index_of(lease.pool)];
  --entry.ports;
  entry.vacant += lease.buffers;
}

Result<rte_mempool*> BufferPools::make_for_worker(int numa_node, unsigned more) {
  const unsigned frame_size = std::ranges::max(plan_.pools, {}, &PoolPlan::frame_size).frame_size;
  Entry* const own = TRY(add({numa_node, late_worker_buffers + more, frame_size, plan_.hugepages},
                             true, !plan_.hugepages));
  const std::scoped_lock held(mutex_);
  own->of_worker = true;
  return own->pool.get();
}

bool BufferPools::must_copy(const Lease& lease) const {
  return refuses_late_buffers(lease) && std::ranges::any_of(entries_, &Entry::late);
}

bool BufferPools::has_unused() const { return std::ranges::any_of(entries_, is_unused); }

void BufferPools::free_unused(const std::function<void()>& synchronise) {
  for (std::size_t index = entries_.size(); index-- > 0;) {
    if (!is_unused(entries_[index])) continue;
    // A worker that is emptying its cache has its buffers counted twice, or is still in the pool.
    synchronise();
    if (!is_unused(entries_[index])) continue;
    synchronise();
    Pool unused;  // Freed after the mutex is.
    const std::scoped_lock held(mutex_);
    unused = std::move(entries_[index].pool);
    entries_.erase(entries_.begin() + static_cast<std::ptrdiff_t>(index));
  }
}

std::size_t BufferPools::index_of(const rte_mempool* pool) const {
  return std::ranges::find(entries_, pool, [](const Entry& each) { return each.pool.get(); }) -
         entries_.begin();
}

}  // namespace fourmap::dataplane
