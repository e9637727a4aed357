// control/rtr keeps the rule database supplied with authorisations: from the RPKI sources, from the
// last run, and never past their expiry. It owns the RTR connections, the validator child and the
// state file. It runs on the control loop's thread, but for the writing of that file.
//
// `Client` picks a source, and its `Session` turns PDUs into whole updates. The `Feed` queues those
// in a `Backlog`, from which the scheduler applies them, withdrawals first.
#pragma once

#include "control/rtr/backlog.hpp"
#include "control/rtr/client.hpp"
#include "control/rtr/config.hpp"
#include "control/rtr/state_file.hpp"
#include "control/rules/database.hpp"

namespace fourmap::control::rtr {

class Feed {
 public:
  struct Handlers {
    /// The first data is in the database, or there is no source to wait for.
    io::Callback loaded;
    /// Optional: as for the client.
    std::function<void(const std::string& reason)> exhausted;
  };

  Feed(io::Loop& loop, io::Scheduler& scheduler, RuleDatabase& rules, Handlers handlers);
  Feed(const Feed&) = delete;
  Feed& operator=(const Feed&) = delete;
  ~Feed();

  /// The data of earlier sources stays until a new one answers.
  void configure(const RpkiConfig& config);

  [[nodiscard]] bool loaded() const { return loaded_; }
  /// Data has come that is not applied yet.
  [[nodiscard]] bool busy() const { return !backlog_.empty(); }
  /// Some of the source's data is left out, for want of room.
  [[nodiscard]] bool full() const { return full_; }
  /// When a source last answered, or the saved data was written.
  [[nodiscard]] std::optional<net::UnixTime> updated() const { return updated_; }
  [[nodiscard]] std::vector<CacheStatus> sources() const {
    return client_ ? client_->status() : std::vector<CacheStatus>();
  }

 private:
  enum class From : std::uint8_t { source, state_file, nowhere };

  void queue(Update update, From from, net::UnixTime as_of);
  void apply(const net::rtr::MoaRecord& record, const net::Ipv4Prefix& block);
  void apply(const net::rtr::RoaRecord& record);
  void note_left_out(bool whole_set);
  void report_jump(net::UnixTime now);
  void check_times();
  bool expire();
  void restore();

  io::Loop& loop_;
  RuleDatabase& rules_;
  const RpkiSet& rpki_;
  Handlers handlers_;
  std::optional<RpkiConfig> config_;
  std::optional<Client> client_;
  Backlog backlog_;
  StateFile state_file_;
  io::Job overtaker_;
  io::Job applier_;
  io::Job expirer_;
  io::Timer expiry_timer_;

  bool loaded_ = false;
  bool full_ = false;
  std::optional<net::UnixTime> updated_;
  net::rtr::Timing timing_;
  // Not logged yet.
  std::size_t left_out_ = 0;
  std::size_t expired_ = 0;
  std::size_t added_ = 0;      ///< Authorisations and ROAs, less those known to have gone since.
  net::UnixTime checked_ = 0;  ///< The time of day, as it was last read.
  std::optional<net::UnixTime> clock_offset_;  ///< Of the time of day, from the steady clock.
};

}  // namespace fourmap::control::rtr
