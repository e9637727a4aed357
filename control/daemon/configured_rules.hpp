// Puts the rules of the config into the rule database, and logs what keeps them from being used.
#pragma once

#include <map>

#include "control/rules/database.hpp"

namespace fourmap::control {

/// Replaces the local and static rules of the config before it.
void set_configured_rules(RuleDatabase& rules, std::span<const Candidate> wanted);

/// RFC 8416 overrides and fallbacks are easily forgotten, so each start and reload names them.
void log_overrides(const Policy& policy);

/// Logs each rule of the config when it becomes unusable, and when it is usable again.
class UnusedRuleLog {
 public:
  explicit UnusedRuleLog(RuleDatabase& rules) : rules_(rules) {}

  /// Once the RPKI data is in: until then every rule is unusable.
  void start(std::span<const Candidate> configured);

 private:
  void note(std::span<const Judged> rules);

  RuleDatabase& rules_;
  std::shared_ptr<RuleObserver> observer_;
  std::map<std::pair<net::Binding, Source>, State> unused_;  ///< As they were last logged.
};

}  // namespace fourmap::control
