// What is remembered of each judged block: enough to tell what a new judgement changes.
#pragma once

#include "control/rules/database.hpp"
#include "control/rules/judge.hpp"

namespace fourmap::control {

/// Most blocks share theirs with many others.
struct Outcome {
  Installed installed;
  std::vector<State> states;

  void assign(const Judgement& judgement);
  [[nodiscard]] bool matches(const Judgement& judgement) const;

  bool operator==(const Outcome&) const = default;
  template <class H>
  friend H AbslHashValue(H state, const Outcome& outcome) {
    for (const auto* members : {&outcome.installed.rules, &outcome.installed.bindings}) {
      for (const auto& member : *members)
        state = H::combine(std::move(state), member.prefix, member.meter);
    }
    return H::combine(std::move(state), outcome.states);
  }
};

class Outcomes {
 public:
  using Cursor = RuleDatabase::Cursor;

  /// Empty for a block that nothing is known of.
  const Outcome& operator[](const net::Ipv4Prefix& block) const;
  /// Replaces the block's outcome. What `operator[]` returned for it stays good until the next
  /// call.
  const Outcome& record(const net::Ipv4Prefix& block, const Judgement& judgement);

  void batch_sent();
  void batch_committed();
  /// False while the block's last change is on its way to the workers.
  [[nodiscard]] bool is_committed(const net::Ipv4Prefix& block) const;
  [[nodiscard]] const RuleDatabase::Counts& committed_counts() const { return committed_counts_; }

  [[nodiscard]] Cursor next(const Cursor& after) const { return blocks_.next(after); }
  [[nodiscard]] bool contains(const net::Ipv4Prefix& block) const {
    return blocks_.contains(block);
  }
  /// The next block with a rule that is not usable.
  [[nodiscard]] Cursor next_rejected(const Cursor& after) const { return rejected_.next(after); }

 private:
  struct Entry {
    std::uint32_t outcome = 0;
    std::uint32_t batch = 0;  ///< The one that last changed what is installed.
  };

  net::Interner<Outcome> outcomes_;
  const std::uint32_t nothing_ = outcomes_.acquire(Outcome{});
  std::uint32_t replaced_ = outcomes_.acquire(Outcome{});  ///< Held for the caller of `record`.
  Outcome scratch_;
  net::Ipv4Map<Entry> blocks_;
  net::Ipv4Set rejected_;

  std::uint32_t open_batch_ = 1;
  bool in_flight_ = false;  ///< The batch before the open one.
  RuleDatabase::Counts counts_{};
  RuleDatabase::Counts sent_counts_{};
  RuleDatabase::Counts committed_counts_{};
};

}  // namespace fourmap::control
