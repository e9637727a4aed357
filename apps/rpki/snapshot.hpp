// Reads a PE's answer to `snapshot`, from its socket or from a file that fourmapctl wrote.
#pragma once

#include <functional>

#include "control/rules/candidate.hpp"
#include "control/rules/policy.hpp"
#include "io/file.hpp"

namespace fourmap::rpki {

struct SnapshotHead {
  net::Ipv6Address pe;
  net::UnixTime time = 0;
  control::Policy policy;
};

struct SnapshotRule {
  net::Binding binding;
  control::Source source = {};
  control::State state = {};
  std::string peer;
};

/// Called in this order, the first once. A table is never held whole.
struct SnapshotVisitor {
  std::function<void(const SnapshotHead&)> head;
  std::function<void(const net::Binding&)> authorisation;
  std::function<void(const SnapshotRule&)> rule;
};

/// Visits at least what covers `range` or lies inside it.
Result<> read_snapshot(const Path& place, const net::Ipv4Prefix& range,
                       const SnapshotVisitor& visitor);

}  // namespace fourmap::rpki
