// A table writer that keeps what it is given in plain maps.
#pragma once

#include <map>

#include "control/rules/database.hpp"
#include "control/rules/origin_validator.hpp"

namespace fourmap::control::test {

inline std::size_t expire(RuleDatabase& rules, net::UnixTime now) {
  std::size_t count = 0;
  while (rules.validator().rpki().next_expiry().value_or(now + 1) <= now)
    count += rules.expire(now);
  return count;
}

/// Removes each authorisation and ROA that `add_all` does not add again.
inline void replace_rpki(RuleDatabase& rules, const std::function<void()>& add_all) {
  rules.mark_rpki_stale();
  add_all();
  while (rules.sweep_rpki()) {
  }
}

class TableCopy : public dataplane::TableWriter {
 public:
  void commit(const dataplane::Batch& batch) override {
    ++batches;
    if (next != nullptr) next->commit(batch);
    auto member = batch.changes().members.begin();
    for (const auto& each : batch.changes().blocks) {
      const auto bindings = member + each.rules;
      const auto backup = bindings + each.bindings;
      const Installed state{{member, bindings}, {bindings, backup}, each.local,
                            each.guarded,       each.fallback,      {backup, backup + each.backup}};
      member = backup + each.backup;
      blocks[each.block] = state;
      if (state == Installed{}) blocks.erase(each.block);
    }
  }

  std::map<net::Ipv4Prefix, Installed> blocks;
  dataplane::TableWriter* next = nullptr;  ///< Gets each batch too.
  unsigned batches = 0;
};

}  // namespace fourmap::control::test
