// Keeps the rule database supplied with authorisations: from the sources, from the last run, and
// never past their expiry.
#pragma once

#include "control/rtr/client.hpp"
#include "control/rtr/config.hpp"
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

  Feed(io::Loop& loop, RuleDatabase& rules, Handlers handlers);
  ~Feed();

  /// The data of earlier sources stays until a new one answers.
  void configure(const RpkiConfig& config);

  [[nodiscard]] bool loaded() const { return loaded_; }
  /// Some of the source's data is left out, for want of room.
  [[nodiscard]] bool full() const { return full_; }
  /// When a source last answered, or the saved data was written.
  [[nodiscard]] std::optional<net::UnixTime> updated() const { return updated_; }
  [[nodiscard]] std::vector<CacheStatus> sources() const { return client_->status(); }

 private:
  void apply(const Update& update, net::UnixTime as_of);
  /// False if a limit keeps it out.
  bool announce(const net::Authorisation& authorisation);
  bool announce(const net::Roa& roa);
  void note_left_out(std::size_t count, bool whole_set);
  void report_jump(net::UnixTime now);
  void expire();
  void restore();
  void save();

  io::Loop& loop_;
  RuleDatabase& rules_;
  Handlers handlers_;
  std::optional<RpkiConfig> config_;
  std::optional<Client> client_;
  io::Timer expiry_timer_;
  io::Timer save_timer_;
  bool loaded_ = false;
  bool full_ = false;
  bool save_failed_ = false;
  std::optional<net::UnixTime> updated_;
  std::size_t added_ = 0;  ///< Authorisations and ROAs, less those known to have gone since.
  net::UnixTime saved_ = 0;
  net::UnixTime checked_ = 0;
  std::optional<net::UnixTime> clock_offset_;  ///< Of the time of day, from the steady clock.
  net::rtr::Timing timing_;
};

}  // namespace fourmap::control::rtr
