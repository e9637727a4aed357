#include "control/audit/moa_forecast.hpp"

#include "control/audit/address_count.hpp"

namespace fourmap::control {

net::Ipv4Prefix MoaChange::range() const {
  std::optional<net::Ipv4Prefix> range;
  for (const auto* bindings : {&added, &removed}) {
    for (const net::Binding& each : *bindings) {
      if (!range) range = each.block;
      while (!range->covers(each.block)) {
        range = net::Ipv4Prefix::containing(range->address(), range->length() - 1);
      }
    }
  }
  return range.value_or(net::Ipv4Prefix());
}

MoaForecast::MoaForecast(const Policy& policy, const MoaChange& change) : change_(change) {
  now_.set_policy(policy);
  then_.set_policy(policy);
  for (const net::Binding& each : change.added) {
    then_.rpki().add(net::Authorisation{each});
    added_blocks_.insert(each.block);
  }
}

void MoaForecast::add_authorisation(const net::Binding& binding) {
  now_.rpki().add(net::Authorisation{binding});
  if (!change_.removed.contains(binding)) then_.rpki().add(net::Authorisation{binding});
}

MoaForecast::Validities MoaForecast::add_rule(const net::Binding& binding, Source source,
                                              State state) {
  const net::Ipv4Prefix& block = binding.block;
  Validities result{now_.check({binding}).validity, then_.check({binding}).validity};
  // A derived rule goes with its MOA, so there is nothing left for an exception to rescue.
  if (source == Source::derived && result.then == Validity::exception) {
    result.then = Validity::not_found;
  }

  const bool installed = state == State::installed;
  const bool waits_for_moa = state == State::invalid || state == State::not_found;
  if (installed && result.then == Validity::exception && added_blocks_.next_inside(block, block)) {
    carriers_.try_emplace(block, binding.mapping_prefix, source == Source::local);
  }
  if ((installed || (waits_for_moa && result.then == Validity::valid)) &&
      added_blocks_.any_covering(block, [](const auto&...) { return true; })) {
    taken_.insert(block);
  }
  return result;
}

std::vector<MoaForecast::CutOff> MoaForecast::cut_offs() const {
  std::vector<CutOff> found;
  for (auto at = change_.added.begin(); at != change_.added.end();) {
    // With several mapping prefixes, one that gives the block a rule is enough.
    std::optional<CutOff> loss;
    bool spared = false;
    for (const net::Ipv4Prefix block = at->block; at != change_.added.end() && at->block == block;
         ++at) {
      if (!then_.counts(*at)) continue;
      loss = cut_off(*at);
      spared |= !loss;
    }
    if (loss && !spared) found.push_back(*loss);
  }
  return found;
}

std::optional<MoaForecast::CutOff> MoaForecast::cut_off(const net::Binding& added) const {
  std::optional<CutOff> loss;
  bool own_block = false;
  for (unsigned length = added.block.length() + 1; length-- > 0;) {
    const auto around = net::Ipv4Prefix::containing(added.block.address(), length);
    if (then_.is_fallback(around)) return std::nullopt;
    if (loss) continue;
    if (const auto found = carriers_.find(around); found != carriers_.end()) {
      const Carrier& carrier = found->second;
      loss = {added.block, {around, carrier.mapping_prefix}};
      own_block = carrier.local && carrier.mapping_prefix == added.mapping_prefix;
    } else if (now_.guards(around) || taken_.contains(around)) {
      return std::nullopt;
    }
  }
  const bool gets_derived_rule = then_.policy().derive_rules && !own_block;
  return !loss || gets_derived_rule || is_taken(added.block) ? std::nullopt : loss;
}

/// True if rules inside the block cover all of it.
bool MoaForecast::is_taken(const net::Ipv4Prefix& block) const {
  std::uint64_t covered_to = block.address().value;
  for (auto at = taken_.next_inside(block, block); at && at->address().value == covered_to;
       at = taken_.next_inside(block, last_inside(*at))) {
    covered_to = end_of(*at);
  }
  return covered_to == end_of(block);
}

std::vector<net::Binding> MoaForecast::ignored() const {
  std::vector<net::Binding> found;
  for (const net::Binding& each : change_.added) {
    if (!then_.counts(each)) found.push_back(each);
  }
  return found;
}

}  // namespace fourmap::control
