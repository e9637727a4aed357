// Logs when a `[[fallback]]` block begins to ride on a shorter exception, and when that ends.
//
// The workers' table decides this for each address by itself. Here the same is worked out from the
// installed rules, only to tell of it.
#pragma once

#include "control/rules/database.hpp"
#include "io/scheduler.hpp"

namespace fourmap::control {

class FallbackWatch {
 public:
  FallbackWatch(io::Scheduler& scheduler, RuleDatabase& rules);

  /// Once the RPKI data is in: until then no block has a rule.
  void start();
  /// The blocks of which some address falls back.
  [[nodiscard]] std::size_t active() const { return active_; }

 private:
  /// What the longest match gives an address.
  enum class Match : std::uint8_t { no_rule, valid, excepted, barred };
  enum class Status : std::uint8_t { served, falling_back, stranded };

  /// Through the blocks inside one fallback block.
  struct Walk {
    net::Ipv4Prefix range;
    net::Ipv4Prefix at;
    std::vector<std::pair<net::Ipv4Prefix, Match>> around;  ///< What covers `at`, shortest first.
    std::array<std::uint64_t, 4> addresses{};               ///< By `Match`.
  };

  void follow(const BlockChange& change);
  bool step();
  [[nodiscard]] Match narrowed(Match shorter, const net::Ipv4Prefix& block) const;
  [[nodiscard]] Walk begin(const net::Ipv4Prefix& range) const;
  /// False at the end of the range.
  bool advance(Walk& walk) const;
  void conclude(const Walk& walk);

  const RuleDatabase& rules_;
  net::Ipv4Map<Status> blocks_;
  net::Ipv4Set marked_;
  std::optional<Walk> walk_;
  RuleDatabase::Cursor last_walked_;
  std::size_t active_ = 0;
  bool started_ = false;
  io::Job job_;
  std::shared_ptr<RuleObserver> observer_;
};

}  // namespace fourmap::control
