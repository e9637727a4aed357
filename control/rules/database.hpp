// Every candidate rule and authorisation, and the choice of the rules that carry traffic.
//
// Changes only mark the blocks that they concern. `commit` judges those again, and hands the result
// to the table writer as one batch. There is no I/O and no clock in here.
#pragma once

#include <functional>
#include <memory>

#include "control/rules/candidate.hpp"
#include "control/rules/policy.hpp"
#include "dataplane/api/batch.hpp"

namespace fourmap::control {

class OriginValidator;

/// What the data plane holds for one block.
struct Installed {
  std::vector<dataplane::Batch::Member> rules;     ///< In order of mapping prefix.
  std::vector<dataplane::Batch::Member> bindings;  ///< The pairs that may be sources.
  bool local = false;                              ///< The rules are this PE's own.
  bool guarded = false;

  bool operator==(const Installed&) const = default;
};

/// A block that was judged again. `before` and `after` may be equal.
struct BlockChange {
  net::Ipv4Prefix block;
  const Installed& before;
  const Installed& after;
  /// All its candidates, rejected ones too. Those that are installed come first.
  std::span<const Judged> candidates;
};

/// Observers may read the database, and may change it from `committed` only.
struct RuleObserver {
  std::function<void(const BlockChange&)> block_judged;
  /// Optional: the data plane now has all that `block_judged` told of.
  std::function<void()> committed;
};

/// A default route is enough for static and derived rules, and for those from BGP by policy.
enum class Reach : std::uint8_t { none, default_route, route };

/// What the host knows. An empty function says yes to all.
struct Routes {
  std::function<Reach(const net::MappingPrefix&)> reach;
  std::function<bool(const net::Ipv4Prefix& tracked_block)> has_route;
};

class RuleDatabase {
 public:
  RuleDatabase();
  ~RuleDatabase();

  /// Adds or replaces a candidate, and returns the one that it replaced.
  std::optional<Candidate> offer(const Candidate& candidate);
  /// Removes the candidate with the identity of `key`, and returns it.
  std::optional<Candidate> withdraw(const Candidate& key);
  /// Asks about each candidate of one source and peer, in one pass.
  void withdraw_if(Source source, std::uint16_t peer,
                   const std::function<bool(const Candidate&)>& unwanted);

  /// Adds a binding, or changes its expiry.
  void authorise(const net::Authorisation& authorisation);
  void revoke(const net::Binding& binding);
  void add_roa(const net::Roa& roa);
  void remove_roa(const net::Roa& roa);
  /// Removes each authorisation and ROA that `add_all` does not add again.
  void replace_rpki(const std::function<void()>& add_all);
  /// Removes the authorisations that end at or before `now`, and returns their number.
  std::size_t expire(net::UnixTime now);
  void clear_roas();

  void set_policy(const Policy& policy);
  /// Tells of each rule that is valid or excepted now, as it would be judged if `policy` made it
  /// neither. Nothing changes.
  void foresee(const Policy& policy, const std::function<void(const Judged&)>& losing) const;
  void set_routes(Routes routes);
  /// Asks `Routes` again about each mapping prefix and tracked block.
  void routes_changed();

  /// Calls back on the first change after a commit, so that the owner can arrange the next.
  void on_pending(std::function<void()> callback);
  /// How many candidates have changed since the last commit.
  [[nodiscard]] std::size_t pending_changes() const;
  /// The observer is called for as long as the result is held.
  [[nodiscard]] std::shared_ptr<RuleObserver> observe(RuleObserver observer);
  /// `batch` may hold other changes, which then take effect together with the rules.
  void commit(dataplane::TableWriter& writer, dataplane::Batch batch = {});

  /// The candidates of exactly this block as they would be judged now, installed ones first.
  [[nodiscard]] std::vector<Judged> candidates(const net::Ipv4Prefix& block) const;
  /// As of the last commit.
  [[nodiscard]] const Installed& installed(const net::Ipv4Prefix& block) const;
  /// The next block in order that had a candidate or authorisation at the last commit. A walk may
  /// pause for any time.
  [[nodiscard]] std::optional<net::Ipv4Prefix> next_block(
      const std::optional<net::Ipv4Prefix>& after) const;
  void for_each_local(const std::function<void(const Candidate&)>& visit) const;
  /// The first rules that are not usable, in order of block.
  [[nodiscard]] std::vector<Judged> rejected(std::size_t limit = SIZE_MAX) const;
  /// Rules by `State`, as of the last commit.
  [[nodiscard]] const std::array<std::size_t, states.size()>& counts() const;
  [[nodiscard]] const OriginValidator& validator() const;

 private:
  class Impl;
  std::unique_ptr<Impl> impl_;
};

}  // namespace fourmap::control
