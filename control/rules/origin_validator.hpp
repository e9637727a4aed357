// Origin validation: the one place that can make the values which the table writer accepts.
#pragma once

#include <map>
#include <memory>

#include "control/rules/candidate.hpp"
#include "control/rules/policy.hpp"
#include "control/rules/rpki_set.hpp"
#include "dataplane/api/batch.hpp"

namespace fourmap::control {

/// A copy has its own policy, and shares the RPKI data.
class OriginValidator {
 public:
  /// The expiry of a local assertion.
  static constexpr net::UnixTime never = std::numeric_limits<net::UnixTime>::max();

  struct Verdict {
    Validity validity;
    std::optional<dataplane::AuthorisedRule> rule;  ///< Unless it is invalid or not found.
  };

  RpkiSet& rpki() { return *rpki_; }
  [[nodiscard]] const RpkiSet& rpki() const { return *rpki_; }
  void set_policy(Policy policy);
  /// With its lists sorted.
  [[nodiscard]] const Policy& policy() const { return policy_; }

  [[nodiscard]] Verdict check(const net::Rule& rule) const;
  /// Appends the pairs that may be a source in exactly `block`: those of its authorisations and
  /// its exceptions.
  void add_bindings(const net::Ipv4Prefix& block,
                    std::vector<dataplane::AuthorisedBinding>& bindings) const;
  static dataplane::AuthorisedBinding binding_of(const dataplane::AuthorisedRule& rule) {
    return {rule->binding, rule.excepted(), rule.meter()};
  }
  /// True if `domain.ipv4` names exactly this block.
  [[nodiscard]] bool in_domain(const net::Ipv4Prefix& block) const;
  /// Likewise for a `[[fallback]]`.
  [[nodiscard]] bool is_fallback(const net::Ipv4Prefix& block) const;
  /// True if `domain.ipv4`, an assertion or an authorisation that counts names exactly this block.
  [[nodiscard]] bool guards(const net::Ipv4Prefix& block) const;
  /// The longest exception that would rescue the binding if no MOA covered it, or null.
  [[nodiscard]] const Exception* exception_for(const net::Binding& binding) const;
  /// 0 if its traffic is not counted.
  [[nodiscard]] dataplane::ExceptionMeter meter_of(const Exception& exception) const;
  /// The next block that an authorisation or the policy names.
  [[nodiscard]] RpkiSet::Cursor next_block(const RpkiSet::Cursor& after) const {
    return net::earlier(rpki_->next_block(after), configured_.next(after));
  }

  /// False if the domain's list or a filter hides an authorisation for this binding.
  [[nodiscard]] bool counts(const net::Binding& binding) const;
  /// The authorisations and assertions that count and cover `block`, the longest first.
  [[nodiscard]] std::vector<net::Authorisation> covering(const net::Ipv4Prefix& block) const;
  /// Of those, the one with the binding's mapping prefix that lasts longest.
  [[nodiscard]] std::optional<net::Authorisation> support(const net::Binding& binding) const;
  /// As `RpkiSet::roas_forbid`, after the policy's filters and assertions.
  [[nodiscard]] bool roas_forbid(const net::Ipv6Prefix& prefix, std::uint32_t origin_as) const;

 private:
  /// What the policy says of exactly one block.
  struct Configured {
    bool in_domain = false;
    std::vector<Exception> exceptions;
    std::vector<net::Binding> assertions;
  };

  template <class Visit>
  void for_each_covering(const net::Ipv4Prefix& block, Visit visit) const;
  [[nodiscard]] Validity validity(const net::Binding& binding) const;
  [[nodiscard]] dataplane::ExceptionMeter meter_for(const net::Binding& excepted) const;

  std::shared_ptr<RpkiSet> rpki_ = std::make_shared<RpkiSet>();
  Policy policy_;
  net::FilterIndex filters_;
  net::Ipv4Map<Configured> configured_;
  /// The workers never clear a counter, so a number is never given out again.
  std::map<net::Binding, dataplane::ExceptionMeter> meters_;
};

}  // namespace fourmap::control
