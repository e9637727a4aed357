#include "control/rules/policy.hpp"

#include <algorithm>

namespace fourmap::control {
namespace {

template <class T>
std::vector<T> only_in(const std::vector<T>& one, const std::vector<T>& other) {
  std::vector<T> found;
  std::ranges::set_difference(one, other, std::back_inserter(found));
  return found;
}

}  // namespace

void Policy::sort() {
  std::ranges::sort(domain_ipv4);
  std::ranges::sort(exceptions);
  std::ranges::sort(assertions);
  std::ranges::sort(roa_assertions);
  std::ranges::sort(fallbacks);
}

std::vector<Concern> concerns_of_change(const Policy& from, const Policy& to) {
  using enum Urgency;
  constexpr Extent range = Extent::block_and_inside;
  std::vector<Concern> all;
  const auto exception = [&](const Exception& each, Urgency urgency) {
    all.push_back({each.block(), each.or_longer ? range : Extent::block, urgency});
  };
  for (const auto& each : only_in(from.exceptions, to.exceptions)) exception(each, lost_authority);
  for (const auto& each : only_in(to.exceptions, from.exceptions)) exception(each, routine);
  for (const auto& block : only_in(to.domain_ipv4, from.domain_ipv4)) {
    all.push_back({block, range, lost_authority});
  }
  for (const auto& block : only_in(from.domain_ipv4, to.domain_ipv4)) {
    all.push_back({block, range, routine});
  }
  for (const auto& block : only_in(from.fallbacks, to.fallbacks)) {
    all.push_back({block, Extent::block, lost_authority});
  }
  for (const auto& block : only_in(to.fallbacks, from.fallbacks)) {
    all.push_back({block, Extent::block, routine});
  }
  if (from.meter_exceptions != to.meter_exceptions) {
    for (const Exception& each : to.exceptions) exception(each, routine);
  }
  // A new assertion makes the other rules of its block invalid.
  for (const auto& changed :
       {only_in(from.assertions, to.assertions), only_in(to.assertions, from.assertions)}) {
    for (const auto& binding : changed) all.push_back({binding.block, range, lost_authority});
  }
  if (from.domain_mapping_prefixes != to.domain_mapping_prefixes || from.filters != to.filters) {
    all.push_back({{}, range, lost_authority});
  }
  if (from.derive_rules != to.derive_rules || from.check_roas != to.check_roas ||
      from.reach_by_default_route != to.reach_by_default_route) {
    all.push_back({{}, range, lost_reachability});
  }
  return all;
}

}  // namespace fourmap::control
