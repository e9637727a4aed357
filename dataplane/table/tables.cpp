#include "dataplane/table/tables.hpp"

#include <rte_rcu_qsbr.h>

#include <algorithm>
#include <chrono>
#include <cstdlib>
#include <stdexcept>
#include <thread>

#include "dataplane/table/table.hpp"

namespace fourmap::dataplane {

void Tables::Free::operator()(rte_rcu_qsbr* qsbr) const { std::free(qsbr); }

Tables::Tables()
    : copies_{std::make_unique<Table>(), std::make_unique<Table>()},
      qsbr_(static_cast<rte_rcu_qsbr*>(
          std::aligned_alloc(RTE_CACHE_LINE_SIZE, rte_rcu_qsbr_get_memsize(max_readers)))),
      active_(copies_[0].get()) {
  if (!qsbr_) throw std::bad_alloc();
  rte_rcu_qsbr_init(qsbr_.get(), max_readers);
}

Tables::~Tables() = default;

void Tables::commit(const Batch& batch) {
  if (batch.empty()) return;
  Table* const old = active_.load(std::memory_order_relaxed);
  Table* const idle = copies_[copies_[0].get() == old ? 1 : 0].get();
  idle->apply(batch.changes());
  // Sequentially consistent, so that a reader which comes online is either seen or sees the swap.
  active_.store(idle);

  // A running worker answers within a burst. One that shares our core must be let to run.
  constexpr int spins = 2000;
  const std::uint64_t token = rte_rcu_qsbr_start(qsbr_.get());
  for (int tries = 0; rte_rcu_qsbr_check(qsbr_.get(), token, false) == 0;) {
    if (tries < spins) {
      ++tries;
      rte_pause();
    } else {
      std::this_thread::sleep_for(std::chrono::microseconds(50));
    }
  }
  old->apply(batch.changes());
}

std::vector<PrefixTraffic> Tables::traffic() const {
  std::vector<PrefixTraffic> all(current().meters().size() + 1);
  for (const auto& [prefix, id] : current().meters()) all[id].mapping_prefix = prefix;
  const std::scoped_lock lock(readers_mutex_);
  for (const auto& meters : meters_) {
    for (std::size_t id = 0; meters && id < all.size(); ++id) {
      for (const std::size_t way : {0, 1}) {
        all[id].traffic.packets[way] += meters->by_id[id].packets[way];
        all[id].traffic.bytes[way] += meters->by_id[id].bytes[way];
      }
    }
  }
  std::erase_if(all,
                [](auto& each) { return each.traffic.packets[0] + each.traffic.packets[1] == 0; });
  return all;
}

Tables::Reader::Reader(Tables& tables) : tables_(tables) {
  const std::scoped_lock lock(tables_.readers_mutex_);
  auto* const free = std::ranges::find(tables_.reader_taken_, false);
  if (free == tables_.reader_taken_.end()) throw std::length_error("too many workers");
  *free = true;
  id_ = static_cast<unsigned>(free - tables_.reader_taken_.begin());
  if (!tables_.meters_[id_]) tables_.meters_[id_] = std::make_unique<Meters>();
  rte_rcu_qsbr_thread_register(tables_.qsbr_.get(), id_);
}

Tables::Reader::~Reader() {
  offline();
  const std::scoped_lock lock(tables_.readers_mutex_);
  rte_rcu_qsbr_thread_unregister(tables_.qsbr_.get(), id_);
  tables_.reader_taken_[id_] = false;
}

void Tables::Reader::online() { rte_rcu_qsbr_thread_online(tables_.qsbr_.get(), id_); }

void Tables::Reader::offline() { rte_rcu_qsbr_thread_offline(tables_.qsbr_.get(), id_); }

const Table& Tables::Reader::refresh() {
  rte_rcu_qsbr_quiescent(tables_.qsbr_.get(), id_);
  return tables_.current();
}

}  // namespace fourmap::dataplane
