#include "control/audit/fallback_watch.hpp"

#include "control/audit/address_count.hpp"
#include "io/log.hpp"

namespace fourmap::control {
namespace {

constexpr int fallback_blocks_in_a_step = 512;

}  // namespace

FallbackWatch::FallbackWatch(io::Scheduler& scheduler, RuleDatabase& rules)
    : rules_(rules),
      job_(scheduler, io::Priority::background, [this] { return step(); }),
      observer_(rules.observe([this](const BlockChange& change) { follow(change); })) {}

void FallbackWatch::start() {
  started_ = true;
  job_.wake();
}

void FallbackWatch::follow(const BlockChange& change) {
  if (change.after.fallback) blocks_.insert(change.block);
  if (blocks_.empty() || change.before == change.after) return;
  if (change.before.fallback && !change.after.fallback) {
    if (blocks_[change.block] == Status::falling_back) {
      --active_;
      log::info("{} no longer falls back: the config does not allow it", change.block);
    }
    blocks_.erase(change.block);
  }
  const auto mark = [this](const net::Ipv4Prefix& block, Status /*status*/) {
    marked_.insert(block);
  };
  blocks_.for_each_covering(change.block, mark);
  blocks_.for_each_inside(change.block, mark);
  if (started_ && !marked_.empty()) job_.wake();
}

bool FallbackWatch::step() {
  for (int left = fallback_blocks_in_a_step; left > 0 && (walk_ || !marked_.empty()); --left) {
    if (!walk_) {
      // In a circle, so that a busy block starves no other.
      last_walked_ = marked_.next(last_walked_);
      if (!last_walked_) continue;
      marked_.erase(*last_walked_);
      walk_ = begin(*last_walked_);
    } else if (!advance(*walk_)) {
      conclude(*walk_);
      walk_.reset();
    }
  }
  return walk_ || !marked_.empty();
}

FallbackWatch::Match FallbackWatch::narrowed(Match shorter, const net::Ipv4Prefix& block) const {
  const Installed& installed = rules_.installed(block);
  if (!installed.rules.empty()) return installed.rules[0].excepted ? Match::excepted : Match::valid;
  return installed.guarded && shorter == Match::excepted ? Match::barred : shorter;
}

FallbackWatch::Walk FallbackWatch::begin(const net::Ipv4Prefix& range) const {
  Match match = Match::no_rule;
  for (unsigned length = 0; length <= range.length(); ++length) {
    match = narrowed(match, net::Ipv4Prefix::containing(range.address(), length));
  }
  Walk walk{range, range, {{range, match}}};
  walk.addresses[std::size_t(match)] = addresses_in(range);
  return walk;
}

bool FallbackWatch::advance(Walk& walk) const {
  const auto block = rules_.next_block(walk.at);
  if (!block || !walk.range.covers(*block)) return false;
  walk.at = *block;
  while (!walk.around.back().first.covers(*block)) walk.around.pop_back();
  const Match shorter = walk.around.back().second;
  const Match match = narrowed(shorter, *block);
  walk.addresses[std::size_t(shorter)] -= addresses_in(*block);
  walk.addresses[std::size_t(match)] += addresses_in(*block);
  walk.around.emplace_back(*block, match);
  return true;
}

void FallbackWatch::conclude(const Walk& walk) {
  Status* const known = blocks_.find(walk.range);
  if (known == nullptr) return;
  const std::uint64_t barred = walk.addresses[std::size_t(Match::barred)];
  const std::uint64_t no_rule = walk.addresses[std::size_t(Match::no_rule)];
  Status status = no_rule > 0 ? Status::stranded : Status::served;
  if (barred > 0) status = Status::falling_back;
  const Status before = std::exchange(*known, status);
  if (status == before) return;

  if (before == Status::falling_back) --active_;
  if (status == Status::falling_back) {
    ++active_;
    log::warning("{} falls back: {} of its addresses have no rule, and ride on a shorter exception",
                 walk.range, barred);
  } else if (status == Status::stranded) {
    log::warning("{} cannot fall back: no rule at all covers {} of its addresses", walk.range,
                 no_rule);
  } else {
    log::info("{} needs its fallback no longer", walk.range);
  }
}

}  // namespace fourmap::control
