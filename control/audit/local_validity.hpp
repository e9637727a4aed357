// Logs and counts each time that a local block stops being valid, be it configured or learnt. What
// an interworking PE learns from upstream does not count: that is others' to sign.
#pragma once

#include "control/rules/database.hpp"
#include "io/loop.hpp"

namespace fourmap::control {

class LocalValidity {
 public:
  using Counts = std::array<std::uint64_t, validity_names.size()>;  ///< By `Validity`.

  /// One revocation can hit every block. So many are named in a period, and the rest are summed up
  /// at its end.
  static constexpr unsigned lines_in_a_period = 20;

  LocalValidity(io::Loop& loop, RuleDatabase& rules,
                io::Clock::duration period = std::chrono::seconds(10));

  /// The local blocks, each by the best validity among its local rules.
  [[nodiscard]] const Counts& blocks() const { return blocks_; }
  /// How often one was valid or excepted and became something worse, by what it became.
  [[nodiscard]] const Counts& losses() const { return losses_; }

 private:
  struct Known {
    Validity validity = Validity::not_found;
    bool lost = false;  ///< It has been better than it is.
  };

  void follow(const BlockChange& change);
  void note(const Judged& rule, Known& known);
  bool may_log();
  void sum_up();

  net::Ipv4Map<Known> known_;
  Counts blocks_{};
  Counts losses_{};

  io::Clock::duration period_;
  io::Timer timer_;
  unsigned lines_ = 0;
  std::size_t unlogged_losses_ = 0;
  std::size_t unlogged_returns_ = 0;
  std::shared_ptr<RuleObserver> observer_;
};

}  // namespace fourmap::control
