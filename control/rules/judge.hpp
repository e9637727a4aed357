// Judges the candidates of one block, and selects those that carry its traffic.
#pragma once

#include "control/rules/candidate_set.hpp"
#include "control/rules/dependants.hpp"
#include "control/rules/origin_validator.hpp"

namespace fourmap::control {

struct Judgement {
  std::vector<Judged> candidates;  ///< The installed ones first.
  /// The same candidates' states, in an order that does not depend on the result.
  std::vector<State> states;
  /// Both in order of mapping prefix, each prefix once.
  std::vector<dataplane::AuthorisedRule> rules;
  std::vector<dataplane::AuthorisedBinding> bindings;
  std::vector<dataplane::AuthorisedRule> backup;  ///< At most one.
  bool local = false;
  bool guarded = false;
  bool fallback = false;
  std::optional<dataplane::AuthorisedRule> blackhole;  ///< One of those that are in force.
};

class Judge {
 public:
  Judge(const CandidateSet& candidates, const OriginValidator& validator, const Routes& routes,
        Dependants& dependants)
      : candidates_(candidates), validator_(validator), routes_(routes), dependants_(dependants) {}

  /// Overwrites `result`, whose memory is used again.
  void judge(const net::Ipv4Prefix& block, Judgement& result);

  /// The rules of the longest block that holds the address and has any that may carry traffic, here
  /// or at another PE. Those who announce them own the address.
  std::vector<Judged> owners_of(net::Ipv4Address address);

 private:
  bool is_from_owner(const Candidate& blackhole);
  State state_of(const Candidate& candidate, Validity validity);
  void select(Judgement& result);
  /// The position in `usable_` of the first rule that may be installed.
  [[nodiscard]] std::size_t first_choice(const Judgement& result) const;
  /// Of the rules that equal the one at this position.
  [[nodiscard]] LowestMeds lowest_meds(const Judgement& result, std::size_t first) const;

  const CandidateSet& candidates_;
  const OriginValidator& validator_;
  const Routes& routes_;
  Dependants& dependants_;
  /// The usable candidates of the block at hand, by their index.
  std::vector<std::pair<std::size_t, dataplane::AuthorisedRule>> usable_;
};

}  // namespace fourmap::control
