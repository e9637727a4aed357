// Which rules a new policy, or a new mapping prefix, would take their validity from. Nothing is
// changed.
#pragma once

#include "control/rules/database.hpp"
#include "control/rules/origin_validator.hpp"

namespace fourmap::control {

/// The rules that a change moves to another mapping prefix.
struct Rebinding {
  std::function<net::MappingPrefix(const Candidate&)> prefix_of = [](const Candidate& rule) {
    return rule.rule.binding.mapping_prefix;
  };
  net::Ipv4Map<Extent> concerned;  ///< Where they are.
};

class Forecast {
 public:
  /// Told of each rule that is valid or excepted now, as it would be judged then.
  using Losing = std::function<void(const Judged&)>;

  Forecast(const RuleDatabase& rules, const Policy& policy, Rebinding rebinding = {});

  /// Looks at some blocks. True if there are more.
  bool step(const Losing& losing);

 private:
  const RuleDatabase& rules_;
  OriginValidator then_;
  std::function<net::MappingPrefix(const Candidate&)> prefix_of_;
  net::Ipv4Map<Extent> concerned_;  ///< What is left. The first is walked from `at_` on.
  RuleDatabase::Cursor at_;
};

}  // namespace fourmap::control
