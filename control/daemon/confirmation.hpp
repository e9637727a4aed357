// Changes of the config that are rolled back unless an operator confirms them. This holds the last
// confirmed config and the deadline, and keeps the stored config in step with them. The `Reloader`
// calls it, for one change at a time, and does the rolling back.
//
//   confirmed --change with a deadline--> unconfirmed --confirm--> confirmed
//                                              '--deadline, or rollback--> rolled back
#pragma once

#include "control/api/config_change.hpp"
#include "control/config/stored.hpp"
#include "io/helper_thread.hpp"

namespace fourmap::control {

class Confirmation {
 public:
  using Done = std::function<void(Result<>)>;

  /// `thread` writes to the disk. `roll_back` is called at the deadline, and again after a failure.
  Confirmation(io::Loop& loop, io::HelperThread& thread, const std::filesystem::path& file,
               io::Callback roll_back);

  void start(std::shared_ptr<const Config> running);

  /// Why the change cannot be made now.
  [[nodiscard]] Result<> admit(const api::ConfigChange& change) const;
  /// A check of the config that a change has read. It may run on any thread.
  [[nodiscard]] std::function<Result<>(const Config&)> check(const api::ConfigChange& change) const;
  /// Before a change is carried out: stores what a restart must run from then on.
  void prepare(const api::ConfigChange& change, const Config& wanted, Done done);
  void carried_out(const api::ConfigChange& change, std::shared_ptr<const Config> running,
                   io::Callback done);
  /// A change was admitted, but failed.
  void abandon(const api::ConfigChange& change, const std::string& error, io::Callback done);

  [[nodiscard]] const std::shared_ptr<const Config>& confirmed() const { return confirmed_; }
  [[nodiscard]] bool is_waiting() const { return state_.unconfirmed; }
  /// Whether a change is still unconfirmed, and its time is over.
  [[nodiscard]] bool is_overdue() const { return is_waiting() && !timer_.pending(); }
  [[nodiscard]] api::ConfigStatus status() const;

 private:
  void store(const StoredConfig& wanted, Done done);
  /// Where a failure can no longer stop anything.
  void store_state(io::Callback done);
  void set_deadline(unsigned seconds);

  io::HelperThread& thread_;
  std::filesystem::path path_;
  io::Callback roll_back_;
  std::shared_ptr<const Config> confirmed_;
  StoredConfig state_;
  StoredConfig prepared_;
  StoredConfig on_disk_;
  bool rolled_back_ = false;
  std::string rollback_error_;
  net::UnixTime deadline_ = 0;
  io::Timer timer_;
};

}  // namespace fourmap::control
