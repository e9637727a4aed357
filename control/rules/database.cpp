#include "control/rules/database.hpp"

#include <algorithm>

#include "control/rules/outcomes.hpp"

namespace fourmap::control {
namespace {

/// For the walks that only look at each prefix.
constexpr int prefixes_in_a_sweep = 4096;
/// With more inside a block that changes, a walk of the block finds them.
constexpr int most_blackholes_marked = 256;

}  // namespace

Decision Decision::of(const BlockChange& change) {
  Decision decision{change.block, change.urgency != Urgency::routine};
  const auto& all = change.candidates;
  if (!all.empty() && std::ranges::all_of(all, [&](const Judged& each) {
        return each.source == Source::bgp && each.peer == all.front().peer;
      })) {
    decision.only_peer = all.front().peer;
  }
  return decision;
}

class RuleDatabase::Impl {
 public:
  void mark(const net::Ipv4Prefix& block, Extent extent, Urgency urgency) {
    if (extent == Extent::block && !mark_blackholes_in(block, urgency)) {
      extent = Extent::block_and_inside;
    }
    marks.add(block, extent, urgency);
    if (on_mark) on_mark(urgency);
  }
  /// They depend on who announces the block. False if they are too many.
  bool mark_blackholes_in(const net::Ipv4Prefix& block, Urgency urgency) {
    const auto& all = candidates.blackholes();
    if (all.empty()) return true;
    Cursor at = block;
    for (int left = most_blackholes_marked; left > 0; --left) {
      at = all.next_inside(block, *at);
      if (!at) return true;
      marks.add(*at, Extent::block, urgency);
    }
    return false;
  }
  /// A local block decides which rules inside it lead back to us.
  void mark(const Candidate& candidate, Urgency urgency) {
    const bool local = candidate.source == Source::local;
    mark(candidate.rule.binding.block, local ? Extent::block_and_inside : Extent::block, urgency);
  }
  void mark_validity(const net::Ipv4Prefix& block, Extent extent, Urgency urgency) {
    mark(block, extent, urgency);
    if (on_validity_change) on_validity_change(block);
  }
  void mark_revoked(const net::Ipv4Prefix& block) {
    rpki_observers.tell(block);
    mark_validity(block, Extent::block_and_inside, Urgency::lost_authority);
  }
  void mark_roas(const net::Ipv6Prefix& prefix) {
    rpki_observers.tell(prefix);
    doubt(prefix);
  }
  void doubt(const net::Ipv6Prefix& range) {
    dependants.doubt(range);
    if (on_mark) on_mark(Urgency::lost_reachability);
  }

  void mark_if_bound(const net::Binding& binding, Urgency urgency) {
    // Derived rules are not among the candidates.
    bool bound = validator.policy().derive_rules && validator.support(binding);
    candidates.for_each_of(binding.block,
                           [&](const Candidate& each) { bound |= each.rule.binding == binding; });
    if (bound) mark(binding.block, Extent::block, urgency);
  }

  void judge_again(const net::Ipv4Prefix& block, Urgency urgency, bool marked,
                   dataplane::Batch& batch) {
    judge.judge(block, judgement);
    const Outcome& before = outcomes[block];
    const bool same = before.matches(judgement);
    if (same && !marked) return;
    const Outcome& after = same ? before : outcomes.record(block, judgement);
    if (!same && before.installed != after.installed) {
      batch.set_block(block,
                      {judgement.rules, judgement.local, judgement.bindings, judgement.guarded,
                       judgement.fallback, judgement.backup, judgement.blackhole});
    }
    const BlockChange change{block, urgency, before.installed, after.installed,
                             judgement.candidates};
    for (const RuleObserver* observer : observers) (*observer)(change);
  }

  CandidateSet candidates;
  OriginValidator validator;
  Routes routes;
  Dependants dependants{validator, routes};
  Judge judge{candidates, validator, routes, dependants};
  Judgement judgement;
  Outcomes outcomes;

  Marks marks;
  std::function<void(Urgency)> on_mark;
  std::function<void(const net::Ipv4Prefix&)> on_validity_change;
  std::vector<const RuleObserver*> observers;
  Observers<net::IpPrefix> rpki_observers;

  // Where the walks of the RPKI data have come to.
  Cursor expired_to;
  Cursor swept_to;
  RpkiSet::RoaCursor roas_swept_to;
  bool sweeping_roas = false;
};

RuleDatabase::RuleDatabase() : impl_(std::make_unique<Impl>()) {}
RuleDatabase::~RuleDatabase() = default;

std::optional<Candidate> RuleDatabase::offer(const Candidate& candidate) {
  const auto replaced = impl_->candidates.insert(candidate);
  const bool lost =
      replaced && replaced->refusal == Refusal::none && candidate.refusal != Refusal::none;
  if (replaced != candidate) {
    impl_->mark(candidate, lost ? Urgency::lost_reachability : Urgency::routine);
  }
  return replaced;
}

std::optional<Candidate> RuleDatabase::withdraw(const Candidate& key) {
  const auto erased = impl_->candidates.erase(key);
  if (erased) impl_->mark(key, Urgency::lost_reachability);
  return erased;
}

void RuleDatabase::authorise(const net::Authorisation& authorisation) {
  impl_->rpki_observers.tell(authorisation.binding.block);
  if (!impl_->validator.rpki().add(authorisation)) return;
  impl_->mark_validity(authorisation.binding.block, Extent::block_and_inside, Urgency::routine);
}

void RuleDatabase::revoke(const net::Binding& binding) {
  if (impl_->validator.rpki().remove(binding)) impl_->mark_revoked(binding.block);
}

void RuleDatabase::add_roa(const net::Roa& roa) {
  if (impl_->validator.rpki().add(roa)) impl_->mark_roas(*roa.prefix.ipv6());
}

void RuleDatabase::remove_roa(const net::Roa& roa) {
  if (impl_->validator.rpki().remove(roa)) impl_->mark_roas(*roa.prefix.ipv6());
}

void RuleDatabase::clear_roas() {
  RpkiSet& rpki = impl_->validator.rpki();
  for (RpkiSet::RoaCursor at; !impl_->rpki_observers.empty() && (at = rpki.next_roa_prefix(at));) {
    impl_->rpki_observers.tell(*at);
  }
  if (rpki.clear_roas()) impl_->doubt({});
}

void RuleDatabase::mark_rpki_stale() { impl_->validator.rpki().mark_stale(); }

bool RuleDatabase::sweep_rpki() {
  RpkiSet& rpki = impl_->validator.rpki();
  for (int left = prefixes_in_a_sweep; left > 0; --left) {
    if (!impl_->sweeping_roas) {
      const Cursor& block = impl_->swept_to = rpki.next_block(impl_->swept_to);
      if (block && rpki.remove_stale(*block) > 0) impl_->mark_revoked(*block);
      impl_->sweeping_roas = !block;
      continue;
    }
    const auto& prefix = impl_->roas_swept_to = rpki.next_roa_prefix(impl_->roas_swept_to);
    if (!prefix) return impl_->sweeping_roas = false;
    if (rpki.remove_stale(*prefix) > 0) impl_->mark_roas(*prefix);
  }
  return true;
}

std::size_t RuleDatabase::expire(net::UnixTime now) {
  RpkiSet& rpki = impl_->validator.rpki();
  const std::size_t before = rpki.size();
  for (int left = prefixes_in_a_sweep; left > 0 && rpki.next_expiry().value_or(now + 1) <= now;
       --left) {
    const Cursor& block = impl_->expired_to = rpki.next_expiring(impl_->expired_to);
    if (block && rpki.remove_expired(*block, now) > 0) impl_->mark_revoked(*block);
  }
  return before - rpki.size();
}

void RuleDatabase::set_policy(const Policy& policy) {
  const Policy old = impl_->validator.policy();
  impl_->validator.set_policy(policy);
  if (old.roa_filters != policy.roa_filters ||
      old.roa_assertions != impl_->validator.policy().roa_assertions) {
    impl_->doubt({});
  }
  for (const Concern& each : concerns_of_change(old, impl_->validator.policy())) {
    impl_->mark_validity(each.block, each.extent, each.urgency);
  }
}

void RuleDatabase::set_routes(Routes routes) {
  impl_->routes = std::move(routes);
  route_changed(net::Ipv4Prefix(), true);
  route_changed(net::Ipv6Prefix(), true);
}

void RuleDatabase::route_changed(const net::IpPrefix& prefix, bool lost) {
  if (const auto* ipv6 = prefix.ipv6()) return impl_->doubt(*ipv6);
  if (!impl_->candidates.has_tracked_in(*prefix.ipv4())) return;
  impl_->mark(*prefix.ipv4(), Extent::block_and_inside,
              lost ? Urgency::lost_reachability : Urgency::routine);
}

void RuleDatabase::touch(const net::Ipv4Prefix& block, Urgency urgency) {
  impl_->mark(block, Extent::block, urgency);
}

void RuleDatabase::on_mark(std::function<void(Urgency)> callback) {
  impl_->on_mark = std::move(callback);
}

void RuleDatabase::on_validity_change(std::function<void(const net::Ipv4Prefix&)> callback) {
  impl_->on_validity_change = std::move(callback);
}

std::shared_ptr<RuleObserver> RuleDatabase::observe(RuleObserver observer) {
  auto held = std::make_shared<RuleObserver>(std::move(observer));
  impl_->observers.push_back(held.get());
  return {held.get(), [this, held](RuleObserver* gone) { std::erase(impl_->observers, gone); }};
}

Subscription RuleDatabase::observe_rpki(Observers<net::IpPrefix>::Observer observer) {
  return impl_->rpki_observers.add(std::move(observer));
}

bool RuleDatabase::decide(Urgency urgency, dataplane::Batch& batch) {
  Impl& self = *impl_;
  const std::size_t rules = self.candidates.size() + self.validator.rpki().size() +
                            self.validator.policy().assertions.size();
  if (self.dependants.forget_if_overgrown(rules)) {
    self.mark({}, Extent::block_and_inside, Urgency::lost_reachability);
  }
  const bool with_dependants = urgency == Urgency::lost_reachability;
  if (with_dependants) {
    self.dependants.step(
        {[&](auto& index, auto& after) { return index.next(self.outcomes, after); },
         std::bind_front(&Impl::mark_if_bound, &self)});
  }
  self.marks.step(urgency, {[&](const Cursor& after) {
                              return net::earlier(self.outcomes.next(after),
                                                  self.validator.next_block(after));
                            },
                            [&](const net::Ipv4Prefix& block, Urgency its, bool marked) {
                              self.judge_again(block, its, marked, batch);
                            }});
  return self.marks.pending(urgency) || (with_dependants && self.dependants.pending());
}

void RuleDatabase::batch_sent() { impl_->outcomes.batch_sent(); }
void RuleDatabase::batch_committed() { impl_->outcomes.batch_committed(); }

void RuleDatabase::commit(dataplane::TableWriter& writer, dataplane::Batch batch) {
  do {
    for (const Urgency urgency : urgencies) {
      while (decide(urgency, batch)) {
      }
    }
  } while (impl_->marks.pending(Urgency::lost_reachability));
  batch_sent();
  if (!batch.empty()) writer.commit(batch);
  batch_committed();
}

std::vector<Judged> RuleDatabase::candidates(const net::Ipv4Prefix& block) const {
  Judgement judgement;
  impl_->judge.judge(block, judgement);
  return std::move(judgement.candidates);
}

const std::vector<Judged>* RuleDatabase::committed_candidates(const net::Ipv4Prefix& block) {
  impl_->judge.judge(block, impl_->judgement);
  if (!impl_->outcomes[block].matches(impl_->judgement)) {
    // It may change back before its turn, and then nobody would hear of it.
    touch(block, Urgency::routine);
    return nullptr;
  }
  return impl_->outcomes.is_committed(block) ? &impl_->judgement.candidates : nullptr;
}

std::vector<Judged> RuleDatabase::owners_of(net::Ipv4Address address) const {
  return impl_->judge.owners_of(address);
}

const Installed& RuleDatabase::installed(const net::Ipv4Prefix& block) const {
  return impl_->outcomes[block].installed;
}

RuleDatabase::Cursor RuleDatabase::next_block(const Cursor& after) const {
  return impl_->outcomes.next(after);
}

std::vector<Judged> RuleDatabase::rejected(std::size_t limit) const {
  std::vector<Judged> found;
  for (Cursor block; found.size() < limit && (block = impl_->outcomes.next_rejected(block));) {
    for (const Judged& rule : candidates(*block)) {
      if (!rule.usable() && found.size() < limit) found.push_back(rule);
    }
  }
  return found;
}

const RuleDatabase::Counts& RuleDatabase::counts() const {
  return impl_->outcomes.committed_counts();
}
const CandidateSet& RuleDatabase::offered() const { return impl_->candidates; }
const OriginValidator& RuleDatabase::validator() const { return impl_->validator; }

}  // namespace fourmap::control
