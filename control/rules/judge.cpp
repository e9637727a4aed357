#include "control/rules/judge.hpp"

#include <algorithm>
#include <set>

namespace fourmap::control {
namespace {

template <class Answers, class Ask>
auto recall(Answers& answers, const typename Answers::key_type& question, Ask ask) {
  const auto [found, is_new] = answers.try_emplace(question);
  if (is_new) found->second = ask(question);
  return found->second;
}

/// Returns the questions whose answers changed.
template <class Answers, class Ask>
auto ask_again(Answers& answers, Ask ask) {
  std::set<typename Answers::key_type> changed;
  for (auto& [question, answer] : answers) {
    const auto now = ask(question);
    if (std::exchange(answer, now) != now) changed.insert(question);
  }
  return changed;
}

void sort_and_merge(std::vector<dataplane::AuthorisedBinding>& bindings) {
  std::ranges::sort(bindings, {}, [](const auto& binding) { return binding->mapping_prefix; });
  bindings.erase(std::ranges::unique(bindings).begin(), bindings.end());
}

}  // namespace

Reach Judge::ask_reach(const net::MappingPrefix& prefix) const {
  return routes_.reach ? routes_.reach(prefix) : Reach::route;
}

bool Judge::ask_route(const net::Ipv4Prefix& block) const {
  return !routes_.has_route || routes_.has_route(block);
}

bool Judge::ask_roas(const Origin& origin) const {
  return validator_.rpki().roas_forbid(origin.first.prefix(), origin.second);
}

State Judge::state_of(const Candidate& candidate, Validity validity) {
  const net::Binding& binding = candidate.rule.binding;
  const bool from_bgp = candidate.source == Source::bgp;
  if (candidate.refusal == Refusal::filtered) return State::filtered;
  if (candidate.refusal == Refusal::looped) return State::looped;
  if (validity == Validity::invalid) return State::invalid;
  if (validity == Validity::not_found) return State::not_found;
  if (candidate.source == Source::local) {
    const bool routed = !candidate.tracked ||
                        recall(has_route_, binding.block, std::bind_front(&Judge::ask_route, this));
    return routed ? State::standby : State::no_route;
  }
  if (from_bgp && validator_.policy().check_roas &&
      recall(forbidden_, {binding.mapping_prefix, candidate.origin_as},
             std::bind_front(&Judge::ask_roas, this))) {
    return State::roa_invalid;
  }
  if (candidate.source != Source::configured && candidates_.inside_local(binding)) {
    return State::own_block;
  }
  const Reach reach =
      recall(reach_, binding.mapping_prefix, std::bind_front(&Judge::ask_reach, this));
  const bool strict = from_bgp && !validator_.policy().reach_by_default_route;
  return reach < (strict ? Reach::route : Reach::default_route) ? State::unreachable
                                                                : State::standby;
}

void Judge::judge(const net::Ipv4Prefix& block, Judgement& result) {
  result.candidates.clear();
  result.rules.clear();
  result.bindings.clear();
  usable_.clear();

  validator_.add_bindings(block, result.bindings);
  sort_and_merge(result.bindings);
  result.guarded = validator_.in_domain(block);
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
    if (candidate.usable()) usable_.emplace_back(i, *verdict.rule);
    if (verdict.validity == Validity::exception && candidate.refusal == Refusal::none) {
      result.bindings.push_back(OriginValidator::binding_of(*verdict.rule));
    }
  }
  sort_and_merge(result.bindings);
  select(result);
}

void Judge::select(Judgement& result) {
  result.local = false;
  if (usable_.empty()) return;
  const Judged best = result.candidates[usable_.front().first];
  result.local = best.source == Source::local;
  for (const auto& [index, rule] : usable_) {
    Judged& candidate = result.candidates[index];
    if (candidate.source != best.source || candidate.rank != best.rank) break;
    if (!result.rules.empty() && result.rules.back()->binding == rule->binding) continue;
    candidate.state = State::installed;
    // Only earlier candidates move, so the later indices hold.
    const auto at = result.candidates.begin() + static_cast<std::ptrdiff_t>(index);
    std::rotate(result.candidates.begin() + std::ssize(result.rules), at, at + 1);
    result.rules.push_back(rule);
  }
}

void Judge::recheck_routes(const Concerned& concerned) {
  std::ranges::for_each(ask_again(has_route_, std::bind_front(&Judge::ask_route, this)), concerned);
  const auto changed = ask_again(reach_, std::bind_front(&Judge::ask_reach, this));
  if (changed.empty()) return;
  const auto look_at = [&](const net::Binding& binding) {
    if (changed.contains(binding.mapping_prefix)) concerned(binding.block);
  };
  candidates_.for_each([&](const Candidate& each) { look_at(each.rule.binding); });
  if (!validator_.policy().derive_rules) return;
  validator_.rpki().for_each([&](const net::Authorisation& each) { look_at(each.binding); });
  std::ranges::for_each(validator_.policy().assertions, look_at);
}

void Judge::recheck_roas(const Concerned& concerned) {
  const auto changed = ask_again(forbidden_, std::bind_front(&Judge::ask_roas, this));
  if (changed.empty()) return;
  candidates_.for_each([&](const Candidate& each) {
    const auto& [block, mapping_prefix] = each.rule.binding;
    if (changed.contains({mapping_prefix, each.origin_as})) concerned(block);
  });
}

bool Judge::forget_if_overgrown() {
  const std::size_t rules =
      candidates_.size() + validator_.rpki().size() + validator_.policy().assertions.size();
  if (reach_.size() + has_route_.size() + forbidden_.size() <= 4 * rules + 1024) return false;
  reach_.clear();
  has_route_.clear();
  forbidden_.clear();
  return true;
}

}  // namespace fourmap::control
