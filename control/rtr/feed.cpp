#include "control/rtr/feed.hpp"

#include "control/rtr/saved.hpp"
#include "control/rtr/sources.hpp"
#include "control/rules/origin_validator.hpp"
#include "io/file.hpp"
#include "io/time.hpp"

namespace fourmap::control::rtr {
namespace {

using namespace std::chrono_literals;

/// Expiries are times of day, and the clock may be set, so it is read and not waited for.
constexpr auto expiry_period = 250ms;
/// Leaves time for the table to change first.
constexpr auto save_delay = 200ms;
/// The file's age tells a later run how fresh the data is, so it is renewed without a change too.
constexpr net::UnixTime save_period = 3600;

}  // namespace

Feed::Feed(io::Loop& loop, RuleDatabase& rules, Handlers handlers)
    : loop_(loop),
      rules_(rules),
      handlers_(std::move(handlers)),
      expiry_timer_(loop),
      save_timer_(loop) {
  expiry_timer_.repeat(expiry_period, [this] { expire(); });
}

Feed::~Feed() {
  if (save_timer_.pending()) save();
}

void Feed::configure(const RpkiConfig& config) {
  if (config_ == config) return;
  config_ = config;
  auto caches = caches_of(config);
  if (caches.empty()) {
    rules_.replace_rpki([] {});
    updated_.reset();
    if (!std::exchange(loaded_, true)) handlers_.loaded();
  } else if (!loaded_) {
    restore();
  }
  const auto updated = [this](const Update& update) {
    const net::UnixTime now = io::clock_time();
    const bool changed = update.reset || !update.moas.empty() || !update.roas.empty();
    apply(update, now);
    if (changed || now >= saved_ + save_period) save_timer_.start(save_delay, [this] { save(); });
  };
  client_.emplace(loop_, std::move(caches), config.moa_pdu_type,
                  Client::Handlers{updated, handlers_.exhausted});
}

void Feed::apply(const Update& update, net::UnixTime as_of) {
  const auto apply_records = [&] {
    for (const auto& record : update.moas) {
      for (const net::Ipv4Prefix& block : record.blocks) {
        const net::Binding binding{block, record.mapping_prefix};
        record.announce ? rules_.authorise({binding, record.expires}) : rules_.revoke(binding);
      }
    }
    for (const auto& record : update.roas) {
      record.announce ? rules_.add_roa(record.roa) : rules_.remove_roa(record.roa);
    }
  };
  update.reset ? rules_.replace_rpki(apply_records) : apply_records();
  updated_ = as_of;
  timing_ = update.timing;
  expire();
  if (update.reset || !update.moas.empty()) {
    log::info("holding {} authorisations", rules_.validator().rpki().size());
  }
  if (!std::exchange(loaded_, true)) handlers_.loaded();
}

void Feed::expire() {
  const net::UnixTime now = io::clock_time();
  if (const std::size_t ended = rules_.expire(now); ended > 0) {
    log::warning("{} authorisations have expired", ended);
  }
  // ROAs have no expiry of their own over RTR, so RFC 8210 section 6 decides.
  const bool stale =
      updated_ && now >= *updated_ + timing_.expire && rules_.validator().rpki().roa_count() > 0;
  if (stale) {
    log::warning("the ROAs are dropped: no source has answered for {} s", timing_.expire);
    rules_.clear_roas();
  }
  // What a clock that was ahead took for expired must be fetched again.
  const bool set_back = now < std::exchange(checked_, now);
  if ((stale || set_back) && client_) client_->forget();
}

void Feed::restore() {
  const Path& file = config_->state_file;
  const net::UnixTime written = io::modified_time(file);
  if (file.empty() || written == 0) return;
  const auto update = load_saved(file);
  if (!update) return log::warning("{} is not used: {}", io::shown(file), update.error());
  log::info("using the authorisations saved at {}", io::format_time(written));
  apply(*update, written);
}

void Feed::save() {
  if (config_->state_file.empty()) return;
  const auto done =
      io::replace_file(config_->state_file, encode_saved(rules_.validator().rpki(), timing_));
  saved_ = done ? io::clock_time() : 0;
  if (!done) {
    // The old file may hold what has since been revoked, and a restart would trust it.
    unlink(config_->state_file.c_str());
    if (!save_failed_) log::error("the authorisations are not saved: {}", done.error());
  }
  save_failed_ = !done;
}

}  // namespace fourmap::control::rtr
