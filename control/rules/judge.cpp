#include "control/rules/judge.hpp"

#include <algorithm>

namespace fourmap::control {
namespace {

void sort_and_merge(std::vector<dataplane::AuthorisedBinding>& bindings) {
  if (bindings.size() < 2) return;
  std::ranges::sort(bindings, {}, [](const auto& binding) { return binding->mapping_prefix; });
  bindings.erase(std::ranges::unique(bindings).begin(), bindings.end());
}

bool may_blackhole(const Candidate& blackhole, const Judged& owner) {
  // Nobody owns the Internet that an interworking PE maps.
  if (owner.rule.origin != net::Origin::local ||
      owner.rule.binding.mapping_prefix != blackhole.rule.binding.mapping_prefix) {
    return false;
  }
  if (blackhole.source == Source::bgp) {
    return owner.source == Source::bgp && owner.speaker == blackhole.speaker;
  }
  return owner.source == Source::local && (blackhole.peer == 0 || blackhole.peer == owner.peer);
}

}  // namespace

std::vector<Judged> Judge::owners_of(net::Ipv4Address address) {
  std::vector<Judged> owners;
  for (unsigned length = net::Ipv4Address::bits + 1; owners.empty() && length-- > 0;) {
    candidates_.for_each_of(net::Ipv4Prefix::containing(address, length),
                            [&](const Candidate& each) {
                              if (each.blackhole) return;
                              Judged rule{each, validator_.check(each.rule).validity};
                              rule.state = state_of(each, rule.validity);
                              if (rule.serves_somewhere()) owners.push_back(rule);
                            });
  }
  return owners;
}

/// A MOA binds a block to a PE, and many customers may share that. So origin validation alone would
/// let each of them blackhole the others.
bool Judge::is_from_owner(const Candidate& blackhole) {
  return std::ranges::any_of(owners_of(blackhole.rule.binding.block.address()),
                             std::bind_front(may_blackhole, blackhole));
}

State Judge::state_of(const Candidate& candidate, Validity validity) {
  const net::Binding& binding = candidate.rule.binding;
  const bool from_bgp = candidate.source == Source::bgp;
  if (candidate.refusal == Refusal::filtered) return State::filtered;
  if (candidate.refusal == Refusal::looped) return State::looped;
  if (validity == Validity::invalid) return State::invalid;
  if (validity == Validity::not_found) return State::not_found;
  if (candidate.source == Source::local) {
    const auto& has_route = candidate.unresolved ? routes_.has_static_route : routes_.has_route;
    return !candidate.tracked || has_route(binding.block) ? State::standby : State::no_route;
  }
  if (from_bgp && validator_.policy().check_roas &&
      dependants_.roas_forbid(binding, candidate.origin_as)) {
    return State::roa_invalid;
  }
  if (candidate.blackhole) return is_from_owner(candidate) ? State::discarding : State::not_owner;
  if (candidate.source != Source::configured && candidates_.inside_local(binding)) {
    return State::own_block;
  }
  const Reach reach = dependants_.reach(binding);
  const bool strict = from_bgp && !validator_.policy().reach_by_default_route;
  return reach < (strict ? Reach::route : Reach::default_route) ? State::unreachable
                                                                : State::standby;
}

void Judge::judge(const net::Ipv4Prefix& block, Judgement& result) {
  result.candidates.clear();
  result.states.clear();
  result.rules.clear();
  result.backup.clear();
  result.bindings.clear();
  result.blackhole.reset();
  usable_.clear();

  validator_.add_bindings(block, result.bindings);
  sort_and_merge(result.bindings);
  result.guarded = validator_.in_domain(block);
  result.fallback = validator_.is_fallback(block);
  candidates_.for_each_of(block,
                          [&](const Candidate& each) { result.candidates.push_back({each}); });
  for (const auto& binding : result.bindings) {
    if (binding.excepted()) continue;
    result.guarded = true;
    // The rule that a local block's own MOA implies is that block itself.
    const auto is_local = [&](const Judged& each) {
      return each.source == Source::local && each.rule.binding == *binding;
    };
    if (validator_.policy().derive_rules && std::ranges::none_of(result.candidates, is_local)) {
      result.candidates.push_back({{.rule = {*binding}, .source = Source::derived}});
    }
  }

  std::ranges::sort(result.candidates, {}, [](const Judged& each) {
    return std::tie(each.source, each.rank, each.rule.binding.mapping_prefix, each.peer, each.path);
  });
  for (std::size_t i = 0; i < result.candidates.size(); ++i) {
    Judged& candidate = result.candidates[i];
    const auto verdict = validator_.check(candidate.rule);
    candidate.validity = verdict.validity;
    candidate.state = state_of(candidate, verdict.validity);
    result.states.push_back(candidate.state);
    if (candidate.state == State::discarding) result.blackhole = verdict.rule;
    if (candidate.blackhole) continue;
    if (candidate.usable()) usable_.emplace_back(i, *verdict.rule);
    if (verdict.validity == Validity::exception && candidate.refusal == Refusal::none) {
      result.bindings.push_back(OriginValidator::binding_of(*verdict.rule));
    }
  }
  sort_and_merge(result.bindings);
  select(result);
}

LowestMeds Judge::lowest_meds(const Judgement& result, std::size_t first) const {
  const Judged& best = result.candidates[usable_[first].first];
  LowestMeds lowest;
  for (const auto& [index, rule] : std::span(usable_).subspan(first)) {
    const Judged& candidate = result.candidates[index];
    if (candidate.source != best.source || candidate.rank != best.rank) break;
    lowest.add(candidate.med);
  }
  return lowest;
}

/// A block that a peer's route made local gives way to another PE's rule with a higher local
/// preference or a lower MED. At the other steps the nearest way out is the better one.
std::size_t Judge::first_choice(const Judgement& result) const {
  if (usable_.size() < 2) return 0;
  const Judged& local = result.candidates[usable_[0].first];
  const Judged& remote = result.candidates[usable_[1].first];
  if (local.source != Source::local || !local.tracked || local.peer == 0 ||
      remote.source != Source::bgp) {
    return 0;
  }
  constexpr unsigned shift = Candidate::preference_shift;
  const bool preferred = remote.rank >> shift < local.rank >> shift ||
                         (remote.rank == local.rank && lowest_meds(result, 1).beats(local.med));
  return preferred ? 1 : 0;
}

void Judge::select(Judgement& result) {
  result.local = false;
  if (usable_.empty()) return;
  const std::size_t first = first_choice(result);
  if (first != 0) {
    result.candidates[usable_.front().first].backup = true;
    result.backup.push_back(usable_.front().second);
  }
  const Judged best = result.candidates[usable_[first].first];
  const LowestMeds lowest = lowest_meds(result, first);
  result.local = best.source == Source::local;
  for (const auto& [index, rule] : std::span(usable_).subspan(first)) {
    Judged& candidate = result.candidates[index];
    if (candidate.source != best.source || candidate.rank != best.rank) break;
    if (lowest.beats(candidate.med)) continue;
    if (!result.rules.empty() && result.rules.back()->binding == rule->binding) continue;
    result.states[index] = candidate.state = State::installed;
    // Only earlier candidates move, so the later indices hold.
    const auto at = result.candidates.begin() + static_cast<std::ptrdiff_t>(index);
    std::rotate(result.candidates.begin() + std::ssize(result.rules), at, at + 1);
    result.rules.push_back(rule);
  }
}

}  // namespace fourmap::control
