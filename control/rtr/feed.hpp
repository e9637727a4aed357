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

  /// Ends the RTR connections and the validator child, and neither reads nor writes the state file,
  /// until `release`. What has come whole is still applied, and expiries still hold. A successor
  /// calls it before `configure`. A feed that ends while it is held leaves the file alone.
  void hold();
  /// The sources are asked for their whole set.
  void release();

  /// While it is held: asks the sources all the same. From then on `adopt` only takes away, and no
  /// answer that was on its way brings that back.
  void listen_early();

  /// While it is held: replaces what is known of one prefix with another daemon's data.
  void adopt(const net::Ipv4Prefix& block, std::span<const net::Authorisation> authorisations);
  void adopt(const net::Ipv6Prefix& prefix, std::span<const net::Roa> roas);
  /// That data is complete, and counts as the first.
  void adopted(net::UnixTime as_of, net::rtr::Timing timing);
  /// Takes a step of the backlog ahead of the scheduler. False if it was empty.
  bool apply_some();

  [[nodiscard]] const net::rtr::Timing& timing() const { return timing_; }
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

  void connect();
  [[nodiscard]] bool adopts() const;
  [[nodiscard]] std::size_t room() const;
  void queue(Update update, From from, net::UnixTime as_of);
  void apply(const net::rtr::MoaRecord& record, const net::Ipv4Prefix& block);
  void apply(const net::rtr::RoaRecord& record);
  void authorise(net::Authorisation authorisation);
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

  /// By block: the most that the other daemon has, where that has changed since `listen_early`.
  std::map<net::Ipv4Prefix, std::vector<net::Authorisation>> ceilings_;
  bool held_ = false;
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
