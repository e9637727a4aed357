// The earliest end of an authorisation on which a local block rests, configured or learnt. What an
// interworking PE learns from upstream does not count: that is others' to renew.
#pragma once

#include "control/rules/database.hpp"
#include "io/scheduler.hpp"

namespace fourmap::control {

class LocalExpiry {
 public:
  LocalExpiry(io::Scheduler& scheduler, const RuleDatabase& rules)
      : rules_(rules), job_(scheduler, io::Priority::background, [this] { return step(); }) {}

  /// Up to date if there are a few thousand blocks at most. With more, it starts a walk and
  /// answers with the result of the last.
  std::optional<net::UnixTime> get();

 private:
  bool step();

  const RuleDatabase& rules_;
  RuleDatabase::Cursor at_;
  std::optional<net::UnixTime> so_far_;
  std::optional<net::UnixTime> result_;
  io::Job job_;
};

}  // namespace fourmap::control
