#include "control/api/diagnosis.hpp"

#include <algorithm>

#include "control/rules/origin_validator.hpp"

namespace fourmap::control::api {
namespace {

/// What the control plane knows of one IPv4 address.
class AddressFacts {
 public:
  AddressFacts(net::Ipv4Address address, const Router& router)
      : address_(address), validator_(router.rules().validator()) {
    for (unsigned length = 33; length-- > 0;) {
      const auto block = net::Ipv4Prefix::containing(address, length);
      guarded_ = guarded_ || validator_.guards(block);
      for (const Judged& rule : router.rules().candidates(block)) {
        if (!rule.blackhole) rules_.push_back(rule);
      }
      validator_.rpki().for_each_of(
          block, [&](const net::Authorisation& each) { moas_.push_back(each.binding); });
    }
  }

  /// A MOA or `domain.ipv4` covers it.
  [[nodiscard]] bool guarded() const { return guarded_; }

  [[nodiscard]] const Judged* installed() const {
    return find([](const Judged& rule) { return rule.state == State::installed; });
  }

  [[nodiscard]] std::string why_no_rule() const {
    // An authorised rule is nearer to working than a hijacker's, however long that is.
    const Judged* rule = find([](const Judged& each) {
      return each.validity == Validity::valid || each.validity == Validity::exception;
    });
    if (rule != nullptr && rule->usable()) {
      if (!guarded_) return {};
      return fmt::format(
          "A MOA or domain.ipv4 covers {}, so it may not use the exception for {}. "
          "It needs a rule of its own, or a [[fallback]].",
          address_, rule->rule.binding.block);
    }
    const auto moa = std::ranges::find_if(
        moas_, [&](const net::Binding& binding) { return validator_.counts(binding); });
    if (rule == nullptr && !rules_.empty()) rule = &rules_.front();
    if (rule != nullptr) return why_unusable(*rule);
    if (moa != moas_.end()) {
      return fmt::format(
          "A MOA allows {} under {}, but no PE announces that rule. "
          "Check `fourmapctl show peers`, or add a [[rule]].",
          moa->block, moa->mapping_prefix);
    }
    if (!moas_.empty()) return why_ignored(moas_.front());
    return fmt::format(
        "No rule and no MOA covers {}. If it had a MOA, that was revoked, expired or rejected: "
        "see `fourmap-rpki validate`. The Internet needs a default rule and an [[exception]].",
        address_);
  }

  [[nodiscard]] std::string why_not_local() const {
    const Judged* const local =
        find([](const Judged& rule) { return rule.source == Source::local && !rule.usable(); });
    if (local != nullptr) return why_unusable(*local);
    const Judged* const remote = installed();
    // A default rule says nothing of where the address is.
    if (remote == nullptr || remote->rule.binding.block.length() == 0) return {};
    return fmt::format(
        "{} is behind another PE, so its packets arrive here as IPv6, from {}. "
        "Run explain on that PE, or give both addresses in their IPv6 form.",
        address_, remote->rule.binding.mapping_prefix.embed(address_));
  }

 private:
  template <class Wanted>
  [[nodiscard]] const Judged* find(Wanted wanted) const {
    const auto found = std::ranges::find_if(rules_, wanted);
    return found == rules_.end() ? nullptr : &*found;
  }

  static std::string why_ignored(const net::Binding& moa) {
    return fmt::format(
        "The MOA for {} under {} is ignored. Check domain.mapping-prefixes and the RPKI filters.",
        moa.block, moa.mapping_prefix);
  }

  [[nodiscard]] std::string why_unusable(const Judged& rule) const {
    const auto& block = rule.rule.binding.block;
    const auto& prefix = rule.rule.binding.mapping_prefix;
    switch (rule.state) {
      case State::invalid:
      case State::not_found:
        for (const net::Binding& moa : moas_) {
          if (moa.mapping_prefix == prefix && !validator_.counts(moa)) return why_ignored(moa);
        }
        if (rule.state == State::invalid) {
          return fmt::format(
              "No MOA for {} names {}. Correct the rule, or have the block's holder sign for it.",
              block, prefix);
        }
        return fmt::format(
            "Sign a MOA for {} under {}, or add an [[exception]]. "
            "If there is a MOA, `fourmap-rpki validate` says why it is rejected.",
            block, prefix);
      case State::unreachable:
        return fmt::format(
            "The rule is authorised, but unreachable. Add an IPv6 route to {}, by a gateway on a "
            "core port that is up.{}",
            prefix,
            rule.source == Source::bgp && !validator_.policy().reach_by_default_route
                ? " A default route does not count for a rule from BGP."
                : "");
      case State::no_route:
        return fmt::format("Add a route to {} through a port that is up, or check its next hop.",
                           block);
      default:
        return fmt::format("The rule for {} under {} is {}. {}", block, prefix, name(rule.state),
                           meaning(rule.state));
    }
  }

  net::Ipv4Address address_;
  const OriginValidator& validator_;
  std::vector<Judged> rules_;       ///< The longest first.
  std::vector<net::Binding> moas_;  ///< Likewise, with those that the config ignores.
  bool guarded_ = false;
};

std::string advice_for(dataplane::Drop reason, const dataplane::Probe& probe,
                       const Router& router) {
  using enum dataplane::Drop;
  const bool lacks_authority = reason == no_rule || reason == source_not_local ||
                               reason == not_mapped || reason == source_not_authorised;
  if (lacks_authority && !router.check_loaded()) {
    return "The PE has no RPKI data yet. `fourmapctl status` shows the state of each RPKI source.";
  }
  if (reason == acl_in || reason == acl_out) {
    return "If that is not meant, change the ACL entry that the `via` line names.";
  }
  if (reason == no_neighbour) {
    return "Ping the next hop from this PE, and look for it in `fourmapctl show neighbours`.";
  }
  if (probe.source.ipv4() == nullptr) return {};
  if (reason == no_rule) return AddressFacts(*probe.destination.ipv4(), router).why_no_rule();
  if (reason == source_not_local) return AddressFacts(*probe.source.ipv4(), router).why_not_local();
  return {};
}

/// The XDP program gives such a packet to the workers only with `transit = "workers"`.
bool is_transit(dataplane::Drop reason, const dataplane::Probe& probe, const Router& router) {
  if (probe.destination.ipv4() == nullptr) return false;
  const AddressFacts destination(*probe.destination.ipv4(), router);
  if (reason == dataplane::Drop::no_rule) return !destination.guarded();
  const Judged* const rule = destination.installed();
  return reason == dataplane::Drop::source_not_local && rule != nullptr &&
         rule->source == Source::local;
}

std::string summary_for(dataplane::Drop reason, dataplane::PortId number,
                        const dataplane::Probe& probe, const Router& router) {
  using enum dataplane::Drop;
  if (reason == no_neighbour) {
    return "held: The next hop's MAC address is not known yet. A real packet waits for ARP or "
           "neighbour discovery, and is dropped as no-neighbour if that fails.";
  }
  const dataplane::PortStatus port = by_number(router.dataplane().ports()).at(number);
  const host::PortConfig* const config = router.host().config().port(number);
  if (port.interface.empty() || config == nullptr) return {};
  if (reason == for_host || reason == not_mapped) {
    return fmt::format("left to Linux: {}", describe(reason).meaning);
  }
  if (port.driver.starts_with("af_xdp") && config->transit == dataplane::Transit::kernel &&
      is_transit(reason, probe, router)) {
    return fmt::format(R"(left to Linux, as the port has transit = "linux": {})",
                       describe(reason).meaning);
  }
  return {};
}

}  // namespace

Diagnosis diagnose(const dataplane::Probe& probe, const dataplane::Explanation& found,
                   const Router& router) {
  const auto* const reason = std::get_if<dataplane::Drop>(&found.observation.fate);
  if (reason == nullptr) return {};
  Diagnosis diagnosis{summary_for(*reason, found.observation.received.port, probe, router),
                      advice_for(*reason, probe, router)};
  if (*reason == dataplane::Drop::for_host && !diagnosis.summary.empty()) {
    diagnosis.advice = "None needed.";
  }
  return diagnosis;
}

}  // namespace fourmap::control::api
