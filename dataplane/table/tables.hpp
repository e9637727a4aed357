// Two copies of the table under RCU. A commit changes the idle copy, swaps one pointer, waits for
// one grace period and changes the other. Workers never pause and never see half a batch.
//
// Each copy has a grace period of its own. So a copy in which a worker has stalled can be left to
// that worker, and a new one made, while commits go on for all the others.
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
    Copy* copy_ = nullptr;  ///< The one that it is online in.
  };

  Tables();
  ~Tables() override;

  void commit(const Batch& batch) override;
  /// Frees the copies that stalled readers have since given up. For the thread that commits.
  void reclaim();
  /// For the thread that commits, until its next commit.
  [[nodiscard]] const Table& current() const;

  /// Likewise. Those prefixes that have had traffic while `Settings::meter_prefixes` was on.
  [[nodiscard]] std::vector<PrefixTraffic> traffic() const;

 private:
  Copy& add_copy(std::unique_ptr<Table> table);

  /// Emptied and used again, but never freed: a reader may stall as it is about to enter one.
  std::vector<std::unique_ptr<Copy>> copies_;
  std::atomic<Copy*> active_;
  Copy* idle_ = nullptr;  ///< Null after a stall.
  mutable std::mutex readers_mutex_;
  std::array<std::unique_ptr<Meters>, max_readers> meters_;
  std::array<bool, max_readers> reader_taken_{};
};

}  // namespace fourmap::dataplane
