#include "control/daemon/confirmation.hpp"

#include "io/time.hpp"

namespace fourmap::control {

using api::ChangeAction;

namespace {

constexpr unsigned rollback_retry_seconds = 5;

}  // namespace

Confirmation::Confirmation(io::Loop& loop, io::HelperThread& thread,
                           const std::filesystem::path& file, io::Callback roll_back)
    : thread_(thread),
      path_(stored_config_path(file)),
      roll_back_(std::move(roll_back)),
      timer_(loop) {}

void Confirmation::start(std::shared_ptr<const Config> running) {
  confirmed_ = std::move(running);
  state_ = {.confirmed = confirmed_->sources};
  on_disk_ = confirmed_->stored ? *confirmed_->stored : state_;
  if (on_disk_.confirmed == confirmed_->sources) {
    state_.tried = on_disk_.tried;
    rolled_back_ = on_disk_.unconfirmed || on_disk_.tried;
  }
  store_state([] {});
}

Result<> Confirmation::admit(const api::ConfigChange& change) const {
  if (change.action == ChangeAction::confirm || change.action == ChangeAction::rollback) {
    if (is_waiting()) return {};
    return fail("no change waits for confirmation{}",
                rolled_back_ ? ": the last one was rolled back" : "");
  }
  if (!is_waiting() || change.dry_run || change.confirm_within != 0) return {};
  return fail(
      "a change waits for confirmation: first run `fourmapctl confirm` or `fourmapctl rollback`, "
      "or give --confirm-within again");
}

std::function<Result<>(const Config&)> Confirmation::check(const api::ConfigChange& change) const {
  const bool is_final =
      change.action == ChangeAction::reload && !change.dry_run && change.confirm_within == 0;
  return [confirmed = confirmed_,
          tried = is_final ? state_.tried : nullptr](const Config& wanted) -> Result<> {
    if (!tried || !repeats_change(*confirmed, *tried, wanted)) return {};
    return fail(
        "the config file still has the change that was rolled back: mend it, or try it again with "
        "`fourmapctl reload --confirm-within SECONDS`");
  };
}

void Confirmation::prepare(const api::ConfigChange& change, const Config& wanted, Done done) {
  prepared_ = state_;
  prepared_.unconfirmed = change.confirm_within != 0;
  // Until the rollback has worked, a restart must do it.
  if (change.action == ChangeAction::rollback) return done({});
  if (!prepared_.unconfirmed) prepared_.confirmed = wanted.sources;
  // A text from the socket changes nothing in what we know of the file.
  if (!wanted.sources->replaced) {
    const bool on_trial = prepared_.unconfirmed && wanted.lines != confirmed_->lines;
    prepared_.tried = on_trial ? wanted.sources : nullptr;
  }
  store(prepared_, [done = std::move(done)](const Result<>& stored) {
    if (stored) return done({});
    done(fail("cannot store the config for a restart (STATE_DIRECTORY names the folder): {}",
              stored.error()));
  });
}

void Confirmation::carried_out(const api::ConfigChange& change,
                               std::shared_ptr<const Config> running, io::Callback done) {
  state_ = prepared_;
  rolled_back_ = change.action == ChangeAction::rollback;
  rollback_error_.clear();
  if (is_waiting()) {
    set_deadline(change.confirm_within);
  } else {
    timer_.cancel();
    // Even freeing a large config takes time.
    thread_.run([unused = std::exchange(confirmed_, std::move(running))] {});
  }
  store_state(std::move(done));
}

void Confirmation::abandon(const api::ConfigChange& change, const std::string& error,
                           io::Callback done) {
  if (change.action == ChangeAction::rollback) {
    rollback_error_ = error;
    set_deadline(rollback_retry_seconds);
  }
  store_state(std::move(done));
}

api::ConfigStatus Confirmation::status() const {
  using enum api::ConfigStatus::State;
  if (!is_waiting()) return {rolled_back_ ? rolled_back : api::ConfigStatus::State::confirmed};
  return {rollback_error_.empty() ? unconfirmed : rollback_failed, deadline_, rollback_error_};
}

void Confirmation::store(const StoredConfig& wanted, Done done) {
  if (wanted == on_disk_ || (!wanted.is_needed() && !on_disk_.is_needed())) {
    on_disk_ = wanted;
    return done({});
  }
  const auto result = std::make_shared<Result<>>();
  thread_.run([result, path = path_, wanted] { *result = store_config(path, wanted); },
              [this, result, wanted, done = std::move(done)] {
                if (*result) on_disk_ = wanted;
                done(*result);
              });
}

void Confirmation::store_state(io::Callback done) {
  store(state_, [done = std::move(done)](const Result<>& stored) {
    if (!stored) log::error("a restart may run an older config: {}", stored.error());
    done();
  });
}

void Confirmation::set_deadline(unsigned seconds) {
  deadline_ = io::clock_time() + seconds;
  timer_.start(std::chrono::seconds(seconds), roll_back_);
}

}  // namespace fourmap::control
