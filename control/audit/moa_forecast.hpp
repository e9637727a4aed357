// What signing or revoking MOAs would do to the rules of one PE. It asks the PE's origin validation
// twice, with the authorisations as they are and as they would be.
//
// `fourmap-rpki` runs it on a snapshot, so a list of any length is judged as one change, and the PE
// only has to list what it holds.
#pragma once

#include <set>

#include "control/rules/origin_validator.hpp"

namespace fourmap::control {

struct MoaChange {
  std::set<net::Binding> added;
  std::set<net::Binding> removed;

  /// The longest prefix that covers all their blocks. No rule outside it and around it matters.
  [[nodiscard]] net::Ipv4Prefix range() const;
};

class MoaForecast {
 public:
  /// A newly signed block that rides on a shorter exception, and would have no rule of its own.
  struct CutOff {
    net::Ipv4Prefix block;
    net::Binding rule;
  };
  struct Validities {
    Validity now;
    Validity then;
  };

  /// `change` must outlive the forecast.
  MoaForecast(const Policy& policy, const MoaChange& change);

  /// Each of the PE's authorisations, before any rule.
  void add_authorisation(const net::Binding& binding);
  /// Each of its rules, with the state that it has now.
  Validities add_rule(const net::Binding& binding, Source source, State state);

  /// After the last rule.
  [[nodiscard]] std::vector<CutOff> cut_offs() const;
  /// The added bindings that `domain.mapping-prefixes` or a filter would hide.
  [[nodiscard]] std::vector<net::Binding> ignored() const;

 private:
  struct Carrier {
    net::MappingPrefix mapping_prefix;
    bool local = false;
  };

  [[nodiscard]] std::optional<CutOff> cut_off(const net::Binding& added) const;
  [[nodiscard]] bool is_taken(const net::Ipv4Prefix& block) const;

  const MoaChange& change_;
  OriginValidator now_;
  OriginValidator then_;
  net::Ipv4Set added_blocks_;
  /// The installed rules around added blocks that rest on exceptions, and would go on to.
  std::map<net::Ipv4Prefix, Carrier> carriers_;
  /// Inside added blocks, those that have a rule of their own, now or then.
  net::Ipv4Set taken_;
};

}  // namespace fourmap::control
