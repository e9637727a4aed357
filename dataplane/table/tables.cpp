#include "dataplane/table/tables.hpp"

#include <rte_rcu_qsbr.h>

#include <algorithm>
#include <chrono>
#include <cstdlib>
#include <stdexcept>
#include <thread>

#include "dataplane/dpdk/numa.hpp"
#include "dataplane/table/table.hpp"

namespace fourmap::dataplane {

struct Tables::Copy {
  Copy()
      : readers(static_cast<rte_rcu_qsbr*>(std::aligned_alloc(
                    RTE_CACHE_LINE_SIZE, rte_rcu_qsbr_get_memsize(reader_slots))),
                std::free) {
    if (!readers) throw std::bad_alloc();
    rte_rcu_qsbr_init(readers.get(), reader_slots);
  }

  [[nodiscard]] bool is_left() const {
    return rte_rcu_qsbr_check(readers.get(), token, false) != 0;
  }

  [[nodiscard]] bool wait_until_left() const {
    // A running worker answers within a burst. One that shares our core must be let to run.
    for (int spins = 0; spins < 2000; ++spins) {
      if (is_left()) return true;
      rte_pause();
    }
    const auto deadline = std::chrono::steady_clock::now() + timeout;
    while (!is_left()) {
      if (std::chrono::steady_clock::now() >= deadline) return false;
      std::this_thread::sleep_for(std::chrono::microseconds(50));
    }
    return true;
  }

  std::vector<std::unique_ptr<Table>> replicas;  ///< None while the copy is spare.
  /// A reader is online here while it reads this copy, and at no other time.
  std::unique_ptr<rte_rcu_qsbr, void (*)(void*)> readers;
  std::uint64_t token = 0;  ///< Of the grace period that began when it was last swapped out.
};

Tables::Tables(std::vector<int> numa_nodes)
    : numa_nodes_(std::move(numa_nodes)),
      snapshot_reader_(new Reader(*this, Reader::ForSnapshots{})) {
  active_ = &add_copy(nullptr);
  idle_ = &add_copy(nullptr);
}

Tables::~Tables() = default;

Tables::Copy& Tables::add_copy(const Table* original) {
  std::vector<std::unique_ptr<Table>> replicas;
  for (const int node : numa_nodes_) {
    const NodePreference preference(node);
    replicas.push_back(original != nullptr ? std::make_unique<Table>(*original)
                                           : std::make_unique<Table>());
  }
  const std::scoped_lock lock(readers_mutex_);
  auto spare =
      std::ranges::find_if(copies_, [](const auto& copy) { return copy->replicas.empty(); });
  if (spare == copies_.end()) {
    spare = copies_.insert(spare, std::make_unique<Copy>());
    for (unsigned id = 0; id < reader_slots; ++id) {
      if (reader_taken_[id]) rte_rcu_qsbr_thread_register((*spare)->readers.get(), id);
    }
  }
  (*spare)->replicas = std::move(replicas);
  ++tables_held_;
  return **spare;
}

void Tables::apply(Copy& copy, const Batch& batch) const {
  for (std::size_t i = 0; i < numa_nodes_.size(); ++i) {
    const NodePreference preference(numa_nodes_[i]);
    copy.replicas[i]->apply(batch.changes());
  }
}

void Tables::commit(const Batch& batch) {
  reclaim();
  if (batch.empty()) return;
  if (idle_ == nullptr) idle_ = &add_copy(&current());
  apply(*idle_, batch);
  // Sequentially consistent, so that a reader which comes online is either seen or sees the swap.
  Copy* const old = active_.exchange(std::exchange(idle_, nullptr));
  old->token = rte_rcu_qsbr_start(old->readers.get());
  if (!old->wait_until_left()) return;
  apply(*old, batch);
  idle_ = old;
}

void Tables::reclaim() {
  for (const auto& copy : copies_) {
    if (copy.get() == active_ || copy.get() == idle_) continue;
    if (copy->replicas.empty() || !copy->is_left()) continue;
    copy->replicas.clear();
    --tables_held_;
  }
}

const Table& Tables::current() const {
  return *active_.load(std::memory_order_acquire)->replicas.front();
}

std::size_t Tables::memory_bytes() const {
  return Snapshot(*this).table().memory_bytes() * tables_held_ * numa_nodes_.size();
}

std::size_t Tables::replica_for(int numa_node) const {
  const auto found = std::ranges::find(numa_nodes_, numa_node);
  return found == numa_nodes_.end() ? 0 : found - numa_nodes_.begin();
}

std::vector<int> Tables::actual_nodes() const {
  const Snapshot snapshot(*this);
  std::vector<int> nodes;
  for (const auto& replica : snapshot_reader_->copy_->replicas) {
    // Each table has written this record.
    nodes.push_back(node_of_address(&replica->mappings()[Lpm::split]));
  }
  return nodes;
}

std::vector<PrefixTraffic> Tables::traffic() const {
  std::vector<PrefixTraffic> all;
  {
    const Snapshot snapshot(*this);
    all.resize(snapshot.table().meters().size() + 1);
    for (const auto& [prefix, id] : snapshot.table().meters()) all[id].mapping_prefix = prefix;
    for (const auto& [exception, id] : snapshot.table().exception_meters()) {
      all[id].exceptions.push_back({exception, {}});
    }
  }
  const auto add = [](BasicTraffic<std::uint64_t>& sum, const auto& part) {
    for (const std::size_t way : {0, 1}) {
      sum.packets[way] += part.packets[way];
      sum.bytes[way] += part.bytes[way];
    }
  };
  const std::scoped_lock lock(readers_mutex_);
  for (const auto& meters : meters_) {
    for (std::size_t id = 0; meters && id < all.size(); ++id) {
      add(all[id].traffic, meters->by_id[id]);
      for (auto& [exception, sum] : all[id].exceptions)
        add(sum, meters->by_id[meter_id(exception)]);
    }
  }
  for (PrefixTraffic& each : all) {
    for (const auto& [exception, part] : each.exceptions) add(each.traffic, part);
  }
  std::erase_if(all,
                [](auto& each) { return each.traffic.packets[0] + each.traffic.packets[1] == 0; });
  return all;
}

Tables::Reader::Reader(Tables& tables, int numa_node)
    : tables_(tables), replica_(tables.replica_for(numa_node)) {
  const std::scoped_lock lock(tables_.readers_mutex_);
  auto* const free = std::ranges::find(tables_.reader_taken_, false);
  if (free == tables_.reader_taken_.end()) throw std::length_error("too many workers");
  *free = true;
  id_ = static_cast<unsigned>(free - tables_.reader_taken_.begin());
  if (!tables_.meters_[id_]) tables_.meters_[id_] = std::make_unique<Meters>();
  for (const auto& copy : tables_.copies_) rte_rcu_qsbr_thread_register(copy->readers.get(), id_);
}

/// Before there is any copy.
Tables::Reader::Reader(Tables& tables, ForSnapshots /*tag*/) : tables_(tables), id_(max_readers) {
  tables_.reader_taken_[id_] = true;
}

Tables::Reader::~Reader() {
  offline();
  const std::scoped_lock lock(tables_.readers_mutex_);
  for (const auto& copy : tables_.copies_) rte_rcu_qsbr_thread_unregister(copy->readers.get(), id_);
  tables_.reader_taken_[id_] = false;
}

void Tables::Reader::online() {
  // A copy that was swapped out meanwhile may not have been waited for, so it is looked at again.
  for (Copy* active = nullptr; (active = tables_.active_.load()) != copy_;) {
    offline();
    copy_ = active;
    rte_rcu_qsbr_thread_online(copy_->readers.get(), id_);
  }
}

void Tables::Reader::offline() {
  if (copy_ != nullptr) rte_rcu_qsbr_thread_offline(copy_->readers.get(), id_);
  copy_ = nullptr;
}

const Table& Tables::Reader::refresh() {
  online();
  return *copy_->replicas[replica_];
}

}  // namespace fourmap::dataplane
