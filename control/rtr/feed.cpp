#include "control/rtr/feed.hpp"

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
/// In seconds: more than the rounding of two clocks can explain.
constexpr net::UnixTime least_jump = 5;
/// For one block, since each of its rules is checked against them all.
constexpr std::size_t most_mapping_prefixes = 256;

bool has_sources(const RpkiConfig& config) {
  return !config.tals.empty() || !config.caches.empty();
}

}  // namespace

Feed::Feed(io::Loop& loop, io::Scheduler& scheduler, RuleDatabase& rules, Handlers handlers)
    : loop_(loop),
      rules_(rules),
      rpki_(rules.validator().rpki()),
      handlers_(std::move(handlers)),
      backlog_({.binding = [this](auto& record, auto& block) { apply(record, block); },
                .roa = [this](auto& record) { apply(record); },
                .mark_stale = [this] { rules_.mark_rpki_stale(); },
                .sweep = [this] { return rules_.sweep_rpki(); }}),
      state_file_(loop, scheduler, rpki_),
      overtaker_(scheduler, io::Priority::revocations, [this] { return backlog_.overtake(); }),
      // Ahead of routine decisions, which so never see half of an update.
      applier_(scheduler, io::Priority::lost_reachability, [this] { return backlog_.apply(); }),
      expirer_(scheduler, io::Priority::lost_authority, [this] { return expire(); }),
      expiry_timer_(loop) {
  expiry_timer_.repeat(expiry_period, [this] { check_times(); });
}

/// A withdrawal that has gone ahead of its update must reach the state file too.
Feed::~Feed() {
  if (!loaded_ || held_ || config_->state_file.empty()) return;
  while (backlog_.overtake() || backlog_.apply()) {
  }
}

void Feed::configure(const RpkiConfig& config) {
  if (config_ == config) return;
  config_ = config;
  state_file_.set_path(config.state_file);
  if (!has_sources(config)) {
    queue({.reset = true}, From::nowhere, 0);
  } else if (!loaded_ && updated_) {
    adopted(*updated_, timing_);
  }
  if (!held_) connect();
}

void Feed::hold() {
  held_ = true;
  client_.reset();
  state_file_.set_held(true);
}

void Feed::release() {
  if (!std::exchange(held_, false)) return;
  state_file_.set_held(false);
  if (!config_ || (client_ && ceilings_.empty())) return;
  // What the ceilings have kept out may be valid by now. A new connection has no older answer.
  if (!ceilings_.empty()) {
    backlog_.add({}, [this] { ceilings_.clear(); });
    applier_.wake();
  }
  connect();
}

void Feed::listen_early() { connect(); }

void Feed::connect() {
  if (has_sources(*config_) && !loaded_ && backlog_.empty()) restore();
  const auto updated = [this](Update update) {
    const net::UnixTime now = io::clock_time();
    // As a real expiry it holds everywhere, in the state file too.
    if (config_->moa_pdu.is_draft()) {
      for (net::rtr::MoaRecord& record : update.moas) record.expires = now + update.timing.expire;
    }
    queue(std::move(update), From::source, now);
  };
  client_.emplace(loop_, caches_of(*config_), config_->moa_pdu,
                  Client::Handlers{updated, handlers_.exhausted});
}

bool Feed::adopts() const { return held_ && (!config_ || has_sources(*config_)); }

std::size_t Feed::room() const {
  return config_ ? config_->max_authorisations : RpkiConfig().max_authorisations;
}

void Feed::adopt(const net::Ipv4Prefix& block, std::span<const net::Authorisation> authorisations) {
  if (!adopts()) return;
  if (checked_ == 0) check_times();
  if (client_) {
    ceilings_[block].assign(authorisations.begin(), authorisations.end());
    std::vector<net::Authorisation> ours;
    rpki_.for_each_of(block, [&](const net::Authorisation& each) { ours.push_back(each); });
    for (const net::Authorisation& each : ours) authorise(each);
    return;
  }
  std::vector<net::Binding> gone;
  rpki_.for_each_of(block, [&](const net::Authorisation& each) {
    if (std::ranges::count(authorisations, each.binding, &net::Authorisation::binding) == 0) {
      gone.push_back(each.binding);
    }
  });
  for (const net::Binding& each : gone) rules_.revoke(each);
  for (const net::Authorisation& each : authorisations) authorise(each);
}

void Feed::adopt(const net::Ipv6Prefix& prefix, std::span<const net::Roa> roas) {
  if (!adopts() || client_) return;
  std::vector<net::Roa> before;
  rpki_.for_each_roa_of(prefix, [&](const net::Roa& each) { before.push_back(each); });
  for (const net::Roa& each : before) rules_.remove_roa(each);
  for (const net::Roa& each : roas) apply({true, each});
}

void Feed::adopted(net::UnixTime as_of, net::rtr::Timing timing) {
  if (!adopts() || client_) return;
  updated_ = as_of;
  timing_ = timing;
  if (!config_) return;  // `configure` comes back here.
  note_left_out(false);
  check_times();
  state_file_.adopted(as_of, timing);
  if (std::exchange(loaded_, true)) return;
  log::info("holding {} authorisations, as of {}", rpki_.size(), io::format_time(as_of));
  handlers_.loaded();
}

bool Feed::apply_some() {
  if (backlog_.empty()) return false;
  if (!backlog_.overtake()) backlog_.apply();
  return true;
}

void Feed::queue(Update update, From from, net::UnixTime as_of) {
  check_times();
  const bool whole_set = update.reset;
  const bool has_moas = whole_set || !update.moas.empty();
  const bool changed = has_moas || !update.roas.empty();
  const net::rtr::Timing timing = update.timing;
  backlog_.add(std::move(update), [=, this] {
    note_left_out(whole_set);
    updated_ = from == From::nowhere ? std::nullopt : std::optional(as_of);
    timing_ = timing;
    check_times();
    if (has_moas && updated_) log::info("holding {} authorisations", rpki_.size());
    if (from == From::source) state_file_.updated(changed, timing);
    if (!std::exchange(loaded_, true)) handlers_.loaded();
    overtaker_.wake();
  });
  overtaker_.wake();
  applier_.wake();
}

void Feed::apply(const net::rtr::MoaRecord& record, const net::Ipv4Prefix& block) {
  const net::Binding binding{block, record.mapping_prefix};
  record.announce ? authorise({binding, record.expires}) : rules_.revoke(binding);
}

void Feed::authorise(net::Authorisation authorisation) {
  const net::Binding& binding = authorisation.binding;
  if (const auto ceiling = ceilings_.find(binding.block); ceiling != ceilings_.end()) {
    const auto same = std::ranges::find(ceiling->second, binding, &net::Authorisation::binding);
    if (same == ceiling->second.end()) return rules_.revoke(binding);
    authorisation.expires = std::min(authorisation.expires, same->expires);
  }
  if (authorisation.expires <= checked_) {
    ++expired_;
    return rules_.revoke(binding);
  }
  std::size_t of_block = 0;
  bool known = false;
  rpki_.for_each_of(binding.block, [&](const net::Authorisation& each) {
    ++of_block;
    known |= each.binding == binding;
  });
  if (!known && (rpki_.size() >= room() || of_block >= most_mapping_prefixes)) {
    ++left_out_;
    return;
  }
  added_ += known ? 0 : 1;
  rules_.authorise(authorisation);
}

void Feed::apply(const net::rtr::RoaRecord& record) {
  if (!record.announce) return rules_.remove_roa(record.roa);
  const std::size_t before = rpki_.roa_count();
  rules_.add_roa(record.roa);
  if (rpki_.roa_count() == before) return;
  const bool fits = before < room();
  ++(fits ? added_ : left_out_);
  if (!fits) rules_.remove_roa(record.roa);
}

void Feed::note_left_out(bool whole_set) {
  const std::size_t count = std::exchange(left_out_, 0);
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

bool Feed::expire() {
  expired_ += rules_.expire(checked_);
  if (rpki_.next_expiry().value_or(OriginValidator::never) <= checked_) return true;
  // The cache may still hold them, and no delta would say so.
  if (expired_ > 0 && client_ && config_->moa_pdu.is_draft()) client_->forget();
  if (expired_ > 0) log::warning("{} authorisations have expired", std::exchange(expired_, 0));
  return false;
}

void Feed::check_times() {
  const net::UnixTime now = io::clock_time();
  report_jump(now);
  if (expired_ > 0 || rpki_.next_expiry().value_or(OriginValidator::never) <= now) expirer_.wake();
  // ROAs have no expiry of their own over RTR, so RFC 8210 section 6 decides.
  const bool stale =
      updated_ && now >= *updated_ + timing_.expire && rpki_.roa_count() > 0 && backlog_.empty();
  if (stale) {
    log::warning("the ROAs are dropped: no source has answered for {} s", timing_.expire);
    rules_.clear_roas();
  }
  // What a clock that was ahead took for expired must be fetched again.
  const bool set_back = now < std::exchange(checked_, now);
  // So must what was left out, once something has made room.
  const std::size_t held = rpki_.size() + rpki_.roa_count();
  const bool has_shrunk = backlog_.empty() && held < std::exchange(added_, held);
  if ((stale || set_back || (full_ && has_shrunk)) && client_) client_->forget();
}

void Feed::restore() {
  const Path& file = config_->state_file;
  const net::UnixTime written = io::modified_time(file);
  if (file.empty() || written == 0) return;
  auto update = load_saved(file);
  if (!update) return log::warning("{} is not used: {}", io::shown(file), update.error());
  log::info("using the authorisations saved at {}", io::format_time(written));
  queue(std::move(*update), From::state_file, written);
}

}  // namespace fourmap::control::rtr
