// Two copies of the table under RCU. A commit changes the idle copy, swaps one pointer, waits for
// one grace period and changes the other. Workers never pause and never see half a batch.
#pragma once

#include <atomic>
#include <memory>
#include <mutex>
#include <vector>

#include "dataplane/batch.hpp"
#include "dataplane/table/meters.hpp"

struct rte_rcu_qsbr;

namespace fourmap::dataplane {

class Table;

struct PrefixTraffic {
  /// Empty for the sum of those that came after `max_meters` others.
  std::optional<net::MappingPrefix> mapping_prefix;
  BasicTraffic<std::uint64_t> traffic;
};

class Tables final : public TableWriter {
 public:
  static constexpr unsigned max_readers = 256;

  /// One thread's right to read. It starts offline, and may be made and destroyed on any thread.
  class Reader {
   public:
    /// Throws `std::length_error` past `max_readers`.
    explicit Reader(Tables& tables);
    Reader(const Reader&) = delete;
    Reader& operator=(const Reader&) = delete;
    ~Reader();

    /// Commits wait for a reader that is online, so it goes offline before it sleeps.
    void online();
    void offline();
    /// Gives up the table that the last call returned, and returns the current one.
    const Table& refresh();
    [[nodiscard]] Meters& meters() const { return *tables_.meters_[id_]; }

   private:
    Tables& tables_;
    unsigned id_;
  };

  Tables();
  ~Tables() override;

  void commit(const Batch& batch) override;
  /// For the thread that commits, until its next commit.
  [[nodiscard]] const Table& current() const { return *active_.load(std::memory_order_acquire); }

  /// Likewise. Those prefixes that have had traffic while `Settings::meter_prefixes` was on.
  [[nodiscard]] std::vector<PrefixTraffic> traffic() const;

 private:
  struct Free {
    void operator()(rte_rcu_qsbr* qsbr) const;
  };

  std::array<std::unique_ptr<Table>, 2> copies_;
  std::unique_ptr<rte_rcu_qsbr, Free> qsbr_;
  std::atomic<Table*> active_;
  mutable std::mutex readers_mutex_;
  std::array<std::unique_ptr<Meters>, max_readers> meters_;
  std::array<bool, max_readers> reader_taken_{};
};

}  // namespace fourmap::dataplane
