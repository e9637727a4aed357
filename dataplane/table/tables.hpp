// This folder holds all that workers look up: rules, bindings, routes, ports and settings. `Tables`
// owns it. Only the table writer's thread changes it; workers read through a `Reader`, and other
// threads through a `Snapshot`.
//
// There are two copies, under RCU. A commit changes the idle copy, swaps one pointer, waits for
// one grace period and changes the other. Workers never pause and never see half a batch.
//
// Each copy has a grace period of its own. So a copy in which a worker has stalled can be left to
// that worker, and a new one made, while commits go on for all the others.
//
// A copy has a replica for each NUMA node that workers run on. The one swap changes them all.
#pragma once

#include <atomic>
#include <chrono>
#include <memory>
#include <mutex>
#include <vector>

#include "dataplane/api/batch.hpp"
#include "dataplane/table/meters.hpp"

namespace fourmap::dataplane {

class Table;

class Tables final : public TableWriter {
  struct Copy;

 public:
  static constexpr unsigned max_readers = 256;
  /// The longest that a commit waits for a reader.
  static constexpr std::chrono::milliseconds timeout{500};

  /// One thread's right to read. It starts offline, and may be made and destroyed on any thread.
  class Reader {
   public:
    /// Reads the replica on `numa_node`, or else the first. Throws `std::length_error` past
    /// `max_readers`.
    explicit Reader(Tables& tables, int numa_node = -1);
    Reader(const Reader&) = delete;
    Reader& operator=(const Reader&) = delete;
    ~Reader();

    /// Commits wait for a reader that is online, so it goes offline before it sleeps.
    void online();
    void offline();
    /// Gives up the table that the last call returned, and returns the current one.
    const Table& refresh();
    /// The lowest that no other reader had.
    [[nodiscard]] unsigned id() const { return id_; }
    [[nodiscard]] Meters& meters() const { return *tables_.meters_[id_]; }

   private:
    friend Tables;
    struct ForSnapshots {};
    Reader(Tables& tables, ForSnapshots /*tag*/);

    Tables& tables_;
    unsigned id_;
    std::size_t replica_ = 0;
    Copy* copy_ = nullptr;  ///< The one that it is online in.
  };

  /// The current table, for a short look by a thread that is no worker. Commits wait for it to end.
  class Snapshot {
   public:
    explicit Snapshot(const Tables& tables)
        : lock_(tables.snapshot_mutex_),
          reader_(*tables.snapshot_reader_),
          table_(reader_.refresh()) {}
    Snapshot(const Snapshot&) = delete;
    Snapshot& operator=(const Snapshot&) = delete;
    ~Snapshot() { reader_.offline(); }

    [[nodiscard]] const Table& table() const { return table_; }

   private:
    std::scoped_lock<std::mutex> lock_;
    Reader& reader_;
    const Table& table_;
  };

  /// `numa_nodes` has one for each replica. -1 is any.
  explicit Tables(std::vector<int> numa_nodes = {-1});
  ~Tables() override;

  /// Also frees the copies that stalled readers have since given up, even if the batch is empty.
  void commit(const Batch& batch) override;
  /// For the thread that commits, until its next commit.
  [[nodiscard]] const Table& current() const;

  // For any thread.
  /// Those prefixes that have had traffic while `Settings::meter_prefixes` was on.
  [[nodiscard]] std::vector<PrefixTraffic> traffic() const;
  /// Of all copies, each taken to be as large as the current one.
  [[nodiscard]] std::size_t memory_bytes() const;
  /// The index of the replica that a reader on this node gets.
  [[nodiscard]] std::size_t replica_for(int numa_node) const;
  /// By replica, the node that Linux has put it on, or -1 if that does not tell.
  [[nodiscard]] std::vector<int> actual_nodes() const;

 private:
  /// The workers' readers, and that of the snapshots.
  static constexpr unsigned reader_slots = max_readers + 1;

  void reclaim();
  /// Of `original`, or an empty one.
  Copy& add_copy(const Table* original);
  void apply(Copy& copy, const Batch& batch) const;

  std::vector<int> numa_nodes_;
  /// Emptied and used again, but never freed: a reader may stall as it is about to enter one.
  std::vector<std::unique_ptr<Copy>> copies_;
  std::atomic<Copy*> active_;
  Copy* idle_ = nullptr;  ///< Null after a stall.
  mutable std::mutex readers_mutex_;
  std::array<std::unique_ptr<Meters>, max_readers> meters_;
  std::array<bool, reader_slots> reader_taken_{};
  std::atomic<std::size_t> tables_held_;
  mutable std::mutex snapshot_mutex_;
  std::unique_ptr<Reader> snapshot_reader_;
};

}  // namespace fourmap::dataplane
