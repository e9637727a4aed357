#include "control/rules/database.hpp"

#include <algorithm>
#include <numeric>

#include "control/rules/judge.hpp"

namespace fourmap::control {
namespace {

/// What is remembered of a judged block. Most blocks share theirs with many others.
struct Summary {
  Installed installed;
  std::array<std::uint32_t, states.size()> counts{};

  void assign(const Judgement& judgement) {
    installed.rules.clear();
    installed.bindings.clear();
    for (const auto& rule : judgement.rules) {
      installed.rules.push_back(
          {rule->binding.mapping_prefix, rule->forwarding, rule->origin, rule.excepted()});
    }
    for (const auto& binding : judgement.bindings) {
      installed.bindings.push_back(
          {.prefix = binding->mapping_prefix, .excepted = binding.excepted()});
    }
    installed.local = judgement.local;
    installed.guarded = judgement.guarded;
    counts = {};
    for (const Judged& each : judgement.candidates) ++counts[std::size_t(each.state)];
  }

  bool operator==(const Summary&) const = default;
  template <class H>
  friend H AbslHashValue(H state, const Summary& summary) {
    for (const auto* members : {&summary.installed.rules, &summary.installed.bindings}) {
      for (const auto& member : *members) state = H::combine(std::move(state), member.prefix);
    }
    return H::combine(std::move(state), summary.counts);
  }
};

void sort_and_merge(std::vector<net::Ipv4Prefix>& blocks) {
  std::ranges::sort(blocks, {}, [](const net::Ipv4Prefix& block) {
    return std::uint64_t{block.address().value} << 8 | block.length();
  });
  blocks.erase(std::ranges::unique(blocks).begin(), blocks.end());
}

}  // namespace

class RuleDatabase::Impl {
 public:
  void note_pending() {
    if (!std::exchange(pending, true) && on_pending) on_pending();
  }
  void mark(const net::Ipv4Prefix& block) {
    marked.push_back(block);
    note_pending();
  }
  /// Marks a block and all that lie inside it.
  void mark_range(const net::Ipv4Prefix& block) {
    marked_ranges.push_back(block);
    note_pending();
  }
  void mark(const Candidate& candidate) {
    const net::Ipv4Prefix& block = candidate.rule.binding.block;
    candidate.source == Source::local ? mark_range(block) : mark(block);
  }
  void note_roas(bool changed) {
    roas_changed |= changed;
    if (changed) note_pending();
  }
  Judge::Concerned marker() {
    return [this](const net::Ipv4Prefix& block) { mark(block); };
  }
  RpkiSet::Removed range_marker() {
    return [this](const net::Ipv4Prefix& block) { mark_range(block); };
  }

  std::vector<net::Ipv4Prefix> take_marked() {
    if (std::exchange(roas_changed, false)) judge.recheck_roas(marker());
    if (judge.forget_if_overgrown()) mark_range({});
    auto result = std::exchange(marked, {});
    sort_and_merge(marked_ranges);
    std::optional<net::Ipv4Prefix> outer;
    for (const net::Ipv4Prefix& range : std::exchange(marked_ranges, {})) {
      result.push_back(range);
      if (outer && outer->covers(range)) continue;
      outer = range;
      // An exception that a MOA overrules leaves no trace in `blocks`.
      const auto& exceptions = validator.policy().exceptions;
      for (auto at = std::ranges::lower_bound(exceptions, range, {}, &Exception::block);
           at != exceptions.end() && range.covers(at->block()); ++at) {
        result.push_back(at->block());
      }
      for (auto at = blocks.upper_bound(range); at != blocks.end() && range.covers(at->first);
           ++at) {
        result.push_back(at->first);
      }
    }
    sort_and_merge(result);
    pending = false;
    return result;
  }

  /// Records the new summary, and returns the old one, which the caller releases.
  Pool<Summary>::Id record(const net::Ipv4Prefix& block, const Summary& summary) {
    const auto id = summaries.acquire(summary);
    const auto [entry, is_new] = finger.insert({block, id});
    const auto old = is_new ? summaries.acquire({}) : std::exchange(entry->second, id);
    if (id == nothing) {
      blocks.erase(entry);
      finger.forget();
      summaries.release(id);
    }
    for (std::size_t i = 0; i < counts.size(); ++i) {
      counts[i] = counts[i] + summary.counts[i] - summaries[old].counts[i];
    }
    return old;
  }

  CandidateSet candidates;
  OriginValidator validator;
  Judge judge{candidates, validator};

  Pool<Summary> summaries;
  const Pool<Summary>::Id nothing = summaries.acquire({});
  absl::btree_map<net::Ipv4Prefix, Pool<Summary>::Id> blocks;
  net::Finger<decltype(blocks)> finger{blocks};
  std::array<std::size_t, states.size()> counts{};

  std::vector<net::Ipv4Prefix> marked;
  std::vector<net::Ipv4Prefix> marked_ranges;
  bool roas_changed = false;
  bool pending = false;
  std::function<void()> on_pending;
  std::vector<std::weak_ptr<RuleObserver>> observers;
};

RuleDatabase::RuleDatabase() : impl_(std::make_unique<Impl>()) {}
RuleDatabase::~RuleDatabase() = default;

std::optional<Candidate> RuleDatabase::offer(const Candidate& candidate) {
  const auto replaced = impl_->candidates.insert(candidate);
  if (replaced != candidate) impl_->mark(candidate);
  return replaced;
}

std::optional<Candidate> RuleDatabase::withdraw(const Candidate& key) {
  const auto erased = impl_->candidates.erase(key);
  if (erased) impl_->mark(key);
  return erased;
}

void RuleDatabase::withdraw_if(Source source, std::uint16_t peer,
                               const std::function<bool(const Candidate&)>& unwanted) {
  impl_->candidates.erase_if(source, peer, [&](const Candidate& candidate) {
    const bool goes = unwanted(candidate);
    if (goes) impl_->mark(candidate);
    return goes;
  });
}

void RuleDatabase::authorise(const net::Authorisation& authorisation) {
  if (impl_->validator.rpki().add(authorisation)) impl_->mark_range(authorisation.binding.block);
}

void RuleDatabase::revoke(const net::Binding& binding) {
  if (impl_->validator.rpki().remove(binding)) impl_->mark_range(binding.block);
}

void RuleDatabase::add_roa(const net::Roa& roa) {
  impl_->note_roas(impl_->validator.rpki().add(roa));
}

void RuleDatabase::remove_roa(const net::Roa& roa) {
  impl_->note_roas(impl_->validator.rpki().remove(roa));
}

void RuleDatabase::clear_roas() { impl_->note_roas(impl_->validator.rpki().clear_roas()); }

void RuleDatabase::replace_rpki(const std::function<void()>& add_all) {
  RpkiSet& rpki = impl_->validator.rpki();
  rpki.mark_stale();
  add_all();
  rpki.remove_stale_authorisations(impl_->range_marker());
  impl_->note_roas(rpki.remove_stale_roas());
}

std::size_t RuleDatabase::expire(net::UnixTime now) {
  RpkiSet& rpki = impl_->validator.rpki();
  const std::size_t before = rpki.size();
  rpki.remove_expired(now, impl_->range_marker());
  return before - rpki.size();
}

void RuleDatabase::set_policy(const Policy& policy) {
  const Policy old = impl_->validator.policy();
  impl_->validator.set_policy(policy);
  const Policy& now = impl_->validator.policy();
  if (now == old) return;

  for (const Policy* each : {&old, &now}) {
    for (const auto& block : each->domain_ipv4) impl_->mark_range(block);
    for (const auto& exception : each->exceptions) impl_->mark_range(exception.binding.block);
    for (const auto& binding : each->assertions) impl_->mark_range(binding.block);
  }
  if (now.domain_mapping_prefixes != old.domain_mapping_prefixes || now.filters != old.filters ||
      now.derive_rules != old.derive_rules || now.check_roas != old.check_roas ||
      now.reach_by_default_route != old.reach_by_default_route) {
    impl_->mark_range({});
    impl_->validator.rpki().for_each([&](const auto& each) { impl_->mark(each.binding.block); });
  }
}

void RuleDatabase::foresee(const Policy& policy,
                           const std::function<void(const Judged&)>& losing) const {
  const OriginValidator& now = impl_->validator;
  OriginValidator then;
  then.set_policy(policy);
  if (then.policy() == now.policy()) return;
  then.rpki() = now.rpki();
  Judgement judgement;
  for (const auto& [block, summary] : impl_->blocks) {
    impl_->judge.judge(block, judgement);
    for (Judged& rule : judgement.candidates) {
      if (rule.validity > Validity::exception) continue;
      rule.validity = then.check(rule.rule).validity;
      rule.state = rule.validity == Validity::invalid ? State::invalid : State::not_found;
      if (rule.validity > Validity::exception) losing(rule);
    }
  }
}

void RuleDatabase::set_routes(Routes routes) {
  impl_->judge.set_routes(std::move(routes));
  routes_changed();
}

void RuleDatabase::routes_changed() { impl_->judge.recheck_routes(impl_->marker()); }

std::size_t RuleDatabase::pending_changes() const { return impl_->marked.size(); }

void RuleDatabase::on_pending(std::function<void()> callback) {
  impl_->on_pending = std::move(callback);
  if (impl_->pending && impl_->on_pending) impl_->on_pending();
}

std::shared_ptr<RuleObserver> RuleDatabase::observe(RuleObserver observer) {
  auto shared = std::make_shared<RuleObserver>(std::move(observer));
  std::erase_if(impl_->observers, [](const auto& each) { return each.expired(); });
  impl_->observers.push_back(shared);
  return shared;
}

void RuleDatabase::commit(dataplane::TableWriter& writer, dataplane::Batch batch) {
  std::vector<std::shared_ptr<RuleObserver>> observers;
  for (const auto& each : impl_->observers) {
    if (auto observer = each.lock()) observers.push_back(std::move(observer));
  }

  Judgement judgement;
  Summary summary;
  for (const net::Ipv4Prefix& block : impl_->take_marked()) {
    impl_->judge.judge(block, judgement);
    summary.assign(judgement);
    const auto old = impl_->record(block, summary);
    const BlockChange change{block, impl_->summaries[old].installed, summary.installed,
                             judgement.candidates};
    if (change.before != change.after) {
      batch.set_block(block,
                      {judgement.rules, judgement.local, judgement.bindings, judgement.guarded});
    }
    for (const auto& observer : observers) observer->block_judged(change);
    impl_->summaries.release(old);
  }

  if (!batch.empty()) writer.commit(std::exchange(batch, {}));
  for (const auto& observer : observers) {
    if (observer->committed) observer->committed();
  }
}

std::vector<Judged> RuleDatabase::candidates(const net::Ipv4Prefix& block) const {
  Judgement judgement;
  impl_->judge.judge(block, judgement);
  return std::move(judgement.candidates);
}

const Installed& RuleDatabase::installed(const net::Ipv4Prefix& block) const {
  const auto found = impl_->blocks.find(block);
  return impl_->summaries[found == impl_->blocks.end() ? impl_->nothing : found->second].installed;
}

std::optional<net::Ipv4Prefix> RuleDatabase::next_block(
    const std::optional<net::Ipv4Prefix>& after) const {
  const auto next = after ? impl_->blocks.upper_bound(*after) : impl_->blocks.begin();
  return next == impl_->blocks.end() ? std::nullopt : std::optional(next->first);
}

void RuleDatabase::for_each_local(const std::function<void(const Candidate&)>& visit) const {
  impl_->candidates.for_each_local(visit);
}

std::vector<Judged> RuleDatabase::rejected(std::size_t limit) const {
  const auto rejections = [](const auto& counts) {
    return std::reduce(counts.begin() + std::size_t(State::standby) + 1, counts.end());
  };
  limit = std::min(limit, rejections(impl_->counts));
  std::vector<Judged> found;
  for (const auto& [block, summary] : impl_->blocks) {
    if (found.size() == limit) break;
    if (rejections(impl_->summaries[summary].counts) == 0) continue;
    for (const Judged& rule : candidates(block)) {
      if (!rule.usable() && found.size() < limit) found.push_back(rule);
    }
  }
  return found;
}

const std::array<std::size_t, states.size()>& RuleDatabase::counts() const { return impl_->counts; }
const OriginValidator& RuleDatabase::validator() const { return impl_->validator; }

}  // namespace fourmap::control
