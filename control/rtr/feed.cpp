#include "control/rtr/feed.hpp"

#include "control/rtr/saved.hpp"
#include "control/rtr/sources.hpp"
#include "control/rules/origin_validator.hpp"
#include "io/file.hpp"
#include "io/log.hpp"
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
/// In seconds: more than the rounding of two clocks can explain.
constexpr net::UnixTime least_jump = 5;
/// For one block, since each of its rules is checked against them all.
constexpr std::size_t most_mapping_prefixes = 256;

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
    const bool due = changed || now >= saved_ + save_period;
    if (due && !save_timer_.pending()) save_timer_.start(save_delay, [this] { save(); });
  };
  client_.emplace(loop_, std::move(caches), config.moa_pdu_type,
                  Client::Handlers{updated, handlers_.exhausted});
}

void Feed::apply(const Update& update, net::UnixTime as_of) {
  std::size_t left_out = 0;
  const auto apply_records = [&] {
    for (const auto& record : update.moas) {
      for (const net::Ipv4Prefix& block : record.blocks) {
        const net::Binding binding{block, record.mapping_prefix};
        if (!record.announce) rules_.revoke(binding);
        if (record.announce && !announce({binding, record.expires})) ++left_out;
      }
    }
    for (const auto& record : update.roas) {
      if (!record.announce) rules_.remove_roa(record.roa);
      if (record.announce && !announce(record.roa)) ++left_out;
    }
  };
  update.reset ? rules_.replace_rpki(apply_records) : apply_records();
  note_left_out(left_out, update.reset);
  updated_ = as_of;
  timing_ = update.timing;
  expire();
  if (update.reset || !update.moas.empty()) {
    log::info("holding {} authorisations", rules_.validator().rpki().size());
  }
  if (!std::exchange(loaded_, true)) handlers_.loaded();
}

bool Feed::announce(const net::Authorisation& authorisation) {
  const RpkiSet& rpki = rules_.validator().rpki();
  std::size_t of_block = 0;
  bool known = false;
  rpki.for_each_of(authorisation.binding.block, [&](const net::Authorisation& each) {
    ++of_block;
    known |= each.binding == authorisation.binding;
  });
  if (!known) {
    if (rpki.size() >= config_->max_authorisations || of_block >= most_mapping_prefixes) {
      return false;
    }
    ++added_;
  }
  rules_.authorise(authorisation);
  return true;
}

bool Feed::announce(const net::Roa& roa) {
  const RpkiSet& rpki = rules_.validator().rpki();
  const std::size_t before = rpki.roa_count();
  rules_.add_roa(roa);
  if (rpki.roa_count() == before) return true;
  const bool fits = before < config_->max_authorisations;
  if (fits) ++added_;
  if (!fits) rules_.remove_roa(roa);
  return fits;
}

void Feed::note_left_out(std::size_t count, bool whole_set) {
  const bool was_full = std::exchange(full_, count > 0 || (full_ && !whole_set));
  if (full_ && !was_full) {
    log::error(
        "the RPKI table is full: {} records are left out, past rpki.max-authorisations = {} or {} "
        "for one block",
        count, config_->max_authorisations, most_mapping_prefixes);
  }
  if (was_full && !full_) log::info("the RPKI table has room for all again");
}

void Feed::report_jump(net::UnixTime now) {
  const net::UnixTime offset = now - io::Clock::now().time_since_epoch() / 1s;
  const net::UnixTime jump = offset - std::exchange(clock_offset_, offset).value_or(offset);
  if (std::abs(jump) < least_jump) return;
  log::warning("the clock has jumped {} by {} s", jump > 0 ? "ahead" : "back", std::abs(jump));
}

void Feed::expire() {
  const net::UnixTime now = io::clock_time();
  report_jump(now);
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
  // So must what was left out, once something has made room.
  const RpkiSet& rpki = rules_.validator().rpki();
  const std::size_t held = rpki.size() + rpki.roa_count();
  const bool has_shrunk = held < std::exchange(added_, held);
  if ((stale || set_back || (full_ && has_shrunk)) && client_) client_->forget();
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
