#include "control/rtr/state_file.hpp"

#include "io/log.hpp"
#include "io/time.hpp"

namespace fourmap::control::rtr {
namespace {

/// Gathers the updates of a burst.
constexpr std::chrono::milliseconds save_delay{200};
/// The file's age tells a later run how fresh the data is, so it is renewed without a change too.
constexpr net::UnixTime save_period = 3600;

}  // namespace

StateFile::StateFile(io::Loop& loop, io::Scheduler& scheduler, const RpkiSet& rpki)
    : rpki_(rpki),
      timer_(loop),
      job_(scheduler, io::Priority::background, [this] { return step(); }),
      thread_(loop, "state-file") {}

StateFile::~StateFile() {
  if (!held_ && (unsaved_ || encoder_)) write(encode_saved(rpki_, timing_));
}

void StateFile::updated(bool changed, net::rtr::Timing timing) {
  timing_ = timing;
  changed |= std::exchange(as_of_, std::nullopt).has_value();
  unsaved_ |= !path_.empty() && (changed || io::clock_time() >= saved_ + save_period);
  save_soon();
}

void StateFile::adopted(net::UnixTime as_of, net::rtr::Timing timing) {
  timing_ = timing;
  as_of_ = as_of;
  unsaved_ = !path_.empty();
  save_soon();
}

void StateFile::set_held(bool held) {
  held_ = held;
  if (!held) return save_soon();
  unsaved_ |= encoder_.has_value();
  encoder_.reset();
  timer_.cancel();
}

void StateFile::save_soon() {
  if (held_ || !unsaved_ || encoder_ || writing_ || timer_.pending()) return;
  timer_.start(save_delay, [this] {
    unsaved_ = false;
    encoder_.emplace(rpki_, timing_);
    job_.wake();
  });
}

bool StateFile::step() {
  if (!encoder_) return false;
  auto contents = encoder_->step();
  if (!contents) return true;
  encoder_.reset();
  write(std::move(*contents));
  return false;
}

void StateFile::write(net::Bytes contents) {
  if (path_.empty()) return;
  writing_ = true;
  const auto done = std::make_shared<Result<>>();
  thread_.run(
      [done, path = path_, as_of = as_of_, contents = std::move(contents)] {
        *done = io::replace_file(path, contents, {.flush = true, .modified = as_of});
        // The old file may hold what has since been revoked, and a restart would trust it.
        if (!*done) unlink(path.c_str());
      },
      [this, done] {
        if (!*done && !failed_) log::error("the authorisations are not saved: {}", done->error());
        failed_ = !*done;
        saved_ = failed_ ? 0 : io::clock_time();
        writing_ = false;
        save_soon();
      });
}

}  // namespace fourmap::control::rtr
