// Which rules a new policy would take their validity from. Nothing is changed.
#pragma once

#include "control/rules/database.hpp"
#include "control/rules/origin_validator.hpp"

namespace fourmap::control {

class Forecast {
 public:
  /// Told of each rule that is valid or excepted now, as it would be judged then.
  using Losing = std::function<void(const Judged&)>;

  Forecast(const RuleDatabase& rules, const Policy& policy);

  /// Looks at some blocks. True if there are more.
  bool step(const Losing& losing);

 private:
  const RuleDatabase& rules_;
  OriginValidator then_;
  net::Ipv4Map<Extent> concerned_;  ///< What is left. The first is walked from `at_` on.
  RuleDatabase::Cursor at_;
};

}  // namespace fourmap::control
