// A table writer that keeps what it is given in plain maps.
#pragma once

#include <map>

#include "control/rules/database.hpp"

namespace fourmap::control::test {

class TableCopy : public dataplane::TableWriter {
 public:
  void commit(const dataplane::Batch& batch) override {
    ++batches;
    if (next != nullptr) next->commit(batch);
    auto member = batch.changes().members.begin();
    for (const auto& each : batch.changes().blocks) {
      const auto bindings = member + each.rules;
      const Installed state{
          {member, bindings}, {bindings, bindings + each.bindings}, each.local, each.guarded};
      member = bindings + each.bindings;
      blocks[each.block] = state;
      if (state == Installed{}) blocks.erase(each.block);
    }
  }

  std::map<net::Ipv4Prefix, Installed> blocks;
  dataplane::TableWriter* next = nullptr;  ///< Gets each batch too.
  unsigned batches = 0;
};

}  // namespace fourmap::control::test
