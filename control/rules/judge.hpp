// Judges the candidates of one block, and selects those that carry its traffic.
#pragma once

#include "control/rules/candidate_set.hpp"
#include "control/rules/database.hpp"
#include "control/rules/origin_validator.hpp"

namespace fourmap::control {

struct Judgement {
  std::vector<Judged> candidates;  ///< The installed ones first.
  /// Both in order of mapping prefix, each prefix once.
  std::vector<dataplane::AuthorisedRule> rules;
  std::vector<dataplane::AuthorisedBinding> bindings;
  bool local = false;
  bool guarded = false;
};

/// Remembers its answers about routes and ROAs, which many rules share, so that it can tell whom a
/// change concerns.
class Judge {
 public:
  using Concerned = std::function<void(const net::Ipv4Prefix&)>;

  Judge(const CandidateSet& candidates, const OriginValidator& validator)
      : candidates_(candidates), validator_(validator) {}

  /// Overwrites `result`, whose memory is used again.
  void judge(const net::Ipv4Prefix& block, Judgement& result);

  void set_routes(Routes routes) { routes_ = std::move(routes); }
  /// Each asks its questions again, and names the blocks for which an answer changed.
  void recheck_routes(const Concerned& concerned);
  void recheck_roas(const Concerned& concerned);
  /// Forgets all answers if most are about rules that are gone. Then every block must be judged.
  bool forget_if_overgrown();

 private:
  using Origin = std::pair<net::MappingPrefix, std::uint32_t>;

  State state_of(const Candidate& candidate, Validity validity);
  [[nodiscard]] Reach ask_reach(const net::MappingPrefix& prefix) const;
  [[nodiscard]] bool ask_route(const net::Ipv4Prefix& block) const;
  [[nodiscard]] bool ask_roas(const Origin& origin) const;
  void select(Judgement& result);

  const CandidateSet& candidates_;
  const OriginValidator& validator_;
  Routes routes_;
  absl::flat_hash_map<net::MappingPrefix, Reach> reach_;
  absl::flat_hash_map<net::Ipv4Prefix, bool> has_route_;
  absl::flat_hash_map<Origin, bool> forbidden_;
  /// The usable candidates of the block at hand, by their index.
  std::vector<std::pair<std::size_t, dataplane::AuthorisedRule>> usable_;
};

}  // namespace fourmap::control
