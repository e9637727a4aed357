#include "control/rules/origin_validator.hpp"

#include <algorithm>

namespace fourmap::control {
namespace {

/// Calls `visit` with `block` and each shorter prefix that covers it, until it returns true.
template <class Visit>
bool any_covering(const net::Ipv4Prefix& block, Visit visit) {
  for (unsigned length = block.length() + 1; length-- > 0;) {
    if (visit(net::Ipv4Prefix::containing(block.address(), length))) return true;
  }
  return false;
}

auto exceptions_of(const Policy& policy, const net::Ipv4Prefix& block) {
  return std::ranges::equal_range(policy.exceptions, block, {}, &Exception::block);
}

}  // namespace

void OriginValidator::set_policy(Policy policy) {
  policy_ = std::move(policy);
  std::ranges::sort(policy_.domain_ipv4);
  std::ranges::sort(policy_.exceptions);
  std::ranges::sort(policy_.assertions);
}

bool OriginValidator::counts(const net::Binding& binding) const {
  const auto covers = [&](const net::Ipv6Prefix& range) {
    return range.covers(binding.mapping_prefix.prefix());
  };
  const auto hides = [&](const Filter& filter) {
    return (!filter.block || filter.block->covers(binding.block)) &&
           (!filter.mapping_prefix || covers(*filter.mapping_prefix));
  };
  const auto& domain = policy_.domain_mapping_prefixes;
  return (domain.empty() || std::ranges::any_of(domain, covers)) &&
         std::ranges::none_of(policy_.filters, hides);
}

template <class Visit>
void OriginValidator::for_each_of(const net::Ipv4Prefix& block, Visit visit) const {
  rpki_.for_each_of(block, [&](const net::Authorisation& authorisation) {
    if (counts(authorisation.binding)) visit(authorisation);
  });
  for (const net::Binding& asserted :
       std::ranges::equal_range(policy_.assertions, block, {}, &net::Binding::block)) {
    visit(net::Authorisation{asserted, never});
  }
}

Validity OriginValidator::validity(const net::Binding& binding) const {
  bool covered = false;
  const bool valid = any_covering(binding.block, [&](const net::Ipv4Prefix& block) {
    bool matches = false;
    for_each_of(block, [&](const net::Authorisation& authorisation) {
      covered = true;
      matches |= authorisation.binding.mapping_prefix == binding.mapping_prefix;
    });
    return matches;
  });
  if (valid) return Validity::valid;
  if (covered) return Validity::invalid;
  return is_excepted(binding) ? Validity::exception : Validity::not_found;
}

bool OriginValidator::is_excepted(const net::Binding& binding) const {
  bool excepted = false;
  any_covering(binding.block, [&](const net::Ipv4Prefix& block) {
    excepted = std::ranges::any_of(exceptions_of(policy_, block), [&](const Exception& exception) {
      return exception.binding.mapping_prefix == binding.mapping_prefix &&
             (exception.or_longer || block == binding.block);
    });
    // No exception that is shorter than a block of the domain counts inside that block.
    return excepted || in_domain(block);
  });
  return excepted;
}

OriginValidator::Verdict OriginValidator::check(const net::Rule& rule) const {
  const Validity result = validity(rule.binding);
  if (result == Validity::invalid || result == Validity::not_found) return {result};
  return {result, dataplane::AuthorisedRule(rule, result == Validity::exception)};
}

void OriginValidator::add_bindings(const net::Ipv4Prefix& block,
                                   std::vector<dataplane::AuthorisedBinding>& bindings) const {
  for_each_of(block, [&](const net::Authorisation& authorisation) {
    bindings.push_back({authorisation.binding, false});
  });
  for (const Exception& exception : exceptions_of(policy_, block)) {
    if (validity(exception.binding) == Validity::exception) {
      bindings.push_back({exception.binding, true});
    }
  }
}

bool OriginValidator::in_domain(const net::Ipv4Prefix& block) const {
  return std::ranges::binary_search(policy_.domain_ipv4, block);
}

std::vector<net::Authorisation> OriginValidator::covering(const net::Ipv4Prefix& block) const {
  std::vector<net::Authorisation> found;
  any_covering(block, [&](const net::Ipv4Prefix& shorter) {
    for_each_of(shorter, [&](const net::Authorisation& each) { found.push_back(each); });
    return false;
  });
  return found;
}

std::optional<net::Authorisation> OriginValidator::support(const net::Binding& binding) const {
  std::optional<net::Authorisation> best;
  for (const net::Authorisation& each : covering(binding.block)) {
    if (each.binding.mapping_prefix != binding.mapping_prefix) continue;
    if (!best || each.expires > best->expires) best = each;
  }
  return best;
}

}  // namespace fourmap::control
