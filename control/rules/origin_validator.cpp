#include "control/rules/origin_validator.hpp"

#include <algorithm>

namespace fourmap::control {

void OriginValidator::set_policy(Policy policy) {
  policy_ = std::move(policy);
  policy_.sort();
  filters_ = {policy_.filters, policy_.roa_filters};
  configured_ = {};
  for (const auto& block : policy_.domain_ipv4) configured_[block].in_domain = true;
  for (const auto& each : policy_.exceptions) configured_[each.block()].exceptions.push_back(each);
  for (const auto& each : policy_.assertions) configured_[each.block].assertions.push_back(each);
  for (const auto& block : policy_.fallbacks) configured_.insert(block);
  for (const auto& each : policy_.exceptions) {
    if (!policy_.meter_exceptions || meters_.size() == dataplane::max_exception_meters) break;
    meters_.try_emplace(each.binding, meters_.size() + 1);
  }
}

bool OriginValidator::counts(const net::Binding& binding) const {
  const auto covers = [&](const net::Ipv6Prefix& range) {
    return range.covers(binding.mapping_prefix.prefix());
  };
  const auto& domain = policy_.domain_mapping_prefixes;
  return (domain.empty() || std::ranges::any_of(domain, covers)) && !filters_.hides(binding);
}

bool OriginValidator::roas_forbid(const net::Ipv6Prefix& prefix, std::uint32_t origin_as) const {
  const auto& asserted = policy_.roa_assertions;
  if (policy_.roa_filters.empty() && asserted.empty()) return rpki_->roas_forbid(prefix, origin_as);
  bool covered = false;
  bool named = false;
  const auto note = [&](const net::Roa& roa) {
    covered = true;
    named |= roa.asn == origin_as && origin_as != 0;
  };
  for (unsigned length = 0; length <= prefix.length(); ++length) {
    const auto outer = net::Ipv6Prefix::containing(prefix.address(), length);
    rpki_->for_each_roa_of(outer, [&](const net::Roa& roa) {
      if (!filters_.hides(roa)) note(roa);
    });
    std::ranges::for_each(
        std::ranges::equal_range(asserted, net::IpPrefix(outer), {}, &net::Roa::prefix), note);
  }
  return covered && !named;
}

template <class Visit>
void OriginValidator::for_each_covering(const net::Ipv4Prefix& block, Visit visit) const {
  rpki_->for_each_covering(block, [&](const net::Authorisation& authorisation) {
    if (counts(authorisation.binding)) visit(authorisation);
  });
  if (policy_.assertions.empty()) return;
  configured_.for_each_covering(block, [&](const net::Ipv4Prefix&, const Configured& configured) {
    for (const net::Binding& each : configured.assertions) visit(net::Authorisation{each, never});
  });
}

Validity OriginValidator::validity(const net::Binding& binding) const {
  bool covered = false;
  bool valid = false;
  for_each_covering(binding.block, [&](const net::Authorisation& authorisation) {
    covered = true;
    valid |= authorisation.binding.mapping_prefix == binding.mapping_prefix;
  });
  if (covered) return valid ? Validity::valid : Validity::invalid;
  return exception_for(binding) != nullptr ? Validity::exception : Validity::not_found;
}

const Exception* OriginValidator::exception_for(const net::Binding& binding) const {
  const Exception* found = nullptr;
  configured_.any_covering(binding.block, [&](const auto& block, const Configured& configured) {
    for (const Exception& exception : configured.exceptions) {
      if (exception.binding.mapping_prefix == binding.mapping_prefix &&
          (exception.or_longer || block == binding.block)) {
        found = &exception;
      }
    }
    // No exception that is shorter than a block of the domain counts inside that block.
    return found != nullptr || configured.in_domain;
  });
  return found;
}

dataplane::ExceptionMeter OriginValidator::meter_of(const Exception& exception) const {
  const auto found = meters_.find(exception.binding);
  return policy_.meter_exceptions && found != meters_.end() ? found->second : 0;
}

dataplane::ExceptionMeter OriginValidator::meter_for(const net::Binding& excepted) const {
  return policy_.meter_exceptions ? meter_of(*exception_for(excepted)) : 0;
}

OriginValidator::Verdict OriginValidator::check(const net::Rule& rule) const {
  const Validity result = validity(rule.binding);
  if (result == Validity::invalid || result == Validity::not_found) return {result};
  const bool excepted = result == Validity::exception;
  return {result,
          dataplane::AuthorisedRule(rule, excepted, excepted ? meter_for(rule.binding) : 0)};
}

void OriginValidator::add_bindings(const net::Ipv4Prefix& block,
                                   std::vector<dataplane::AuthorisedBinding>& bindings) const {
  rpki_->for_each_of(block, [&](const net::Authorisation& authorisation) {
    if (counts(authorisation.binding)) bindings.push_back({authorisation.binding, false});
  });
  const Configured* const configured = configured_.find(block);
  if (configured == nullptr) return;
  for (const net::Binding& asserted : configured->assertions) bindings.push_back({asserted, false});
  for (const Exception& exception : configured->exceptions) {
    if (validity(exception.binding) == Validity::exception) {
      bindings.push_back({exception.binding, true, meter_of(exception)});
    }
  }
}

bool OriginValidator::in_domain(const net::Ipv4Prefix& block) const {
  const Configured* const configured = configured_.find(block);
  return configured != nullptr && configured->in_domain;
}

bool OriginValidator::is_fallback(const net::Ipv4Prefix& block) const {
  return std::ranges::binary_search(policy_.fallbacks, block);
}

bool OriginValidator::guards(const net::Ipv4Prefix& block) const {
  const Configured* const configured = configured_.find(block);
  bool named = configured != nullptr && (configured->in_domain || !configured->assertions.empty());
  rpki_->for_each_of(block, [&](const net::Authorisation& each) { named |= counts(each.binding); });
  return named;
}

std::vector<net::Authorisation> OriginValidator::covering(const net::Ipv4Prefix& block) const {
  std::vector<net::Authorisation> found;
  for_each_covering(block, [&](const net::Authorisation& each) { found.push_back(each); });
  std::ranges::stable_sort(found, std::greater{},
                           [](const auto& each) { return each.binding.block.length(); });
  return found;
}

std::optional<net::Authorisation> OriginValidator::support(const net::Binding& binding) const {
  std::optional<net::Authorisation> best;
  for_each_covering(binding.block, [&](const net::Authorisation& each) {
    if (each.binding.mapping_prefix != binding.mapping_prefix) return;
    if (!best || each.expires > best->expires) best = each;
  });
  return best;
}

}  // namespace fourmap::control
