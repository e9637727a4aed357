// control/rules decides which mapping rules carry traffic. It owns every candidate rule and every
// authorisation, and runs on the control loop's thread, with no I/O and no clock.
//
// Inputs (BGP, RTR, the config, the host's routes) tell the `RuleDatabase` what has changed, and
// that only marks the blocks concerned. `decide` judges a few marked blocks, the most urgent first,
// and adds the result to a batch for the table writer. `OriginValidator` is the only way in.
#pragma once

#include <functional>
#include <memory>

#include "control/rules/candidate.hpp"
#include "control/rules/observers.hpp"
#include "control/rules/policy.hpp"
#include "control/rules/routes.hpp"
#include "dataplane/api/batch.hpp"

namespace fourmap::control {

class CandidateSet;
class OriginValidator;

/// What the data plane holds for one block.
struct Installed {
  std::vector<dataplane::Batch::Member> rules;     ///< In order of mapping prefix.
  std::vector<dataplane::Batch::Member> bindings;  ///< The pairs that may be sources.
  bool local = false;                              ///< The rules are this PE's own.
  bool guarded = false;
  bool fallback = false;
  std::vector<dataplane::Batch::Member> backup;  ///< This PE's own rule, beside remote ones.
  bool blackholed = false;

  [[nodiscard]] const std::vector<dataplane::Batch::Member>& own_rules() const {
    return local ? rules : backup;
  }
  bool operator==(const Installed&) const = default;
};

/// A block that was judged again. `before` and `after` may be equal.
struct BlockChange {
  net::Ipv4Prefix block;
  Urgency urgency;
  const Installed& before;
  const Installed& after;
  /// All its candidates, rejected ones too. Those that are installed come first.
  std::span<const Judged> candidates;
};

/// It must not call the database.
using RuleObserver = std::function<void(const BlockChange&)>;

/// The same in short, for those who must wait until the workers have it.
struct Decision {
  net::Ipv4Prefix block;
  bool urgent = false;
  /// The BGP peer that sent all of the block's candidates, or 0.
  std::uint16_t only_peer = 0;

  static Decision of(const BlockChange& change);
};

class RuleDatabase {
 public:
  using Cursor = std::optional<net::Ipv4Prefix>;
  using Counts = std::array<std::size_t, states.size()>;  ///< Of rules, by `State`.

  RuleDatabase();
  ~RuleDatabase();

  /// Adds or replaces a candidate, and returns the one that it replaced.
  std::optional<Candidate> offer(const Candidate& candidate);
  /// Removes the candidate with the identity of `key`, and returns it.
  std::optional<Candidate> withdraw(const Candidate& key);

  /// Adds a binding, or changes its expiry.
  void authorise(const net::Authorisation& authorisation);
  void revoke(const net::Binding& binding);
  void add_roa(const net::Roa& roa);
  void remove_roa(const net::Roa& roa);
  void clear_roas();
  /// Makes all authorisations and ROAs stale, until they are added again. Call `sweep_rpki` to its
  /// end before the next time.
  void mark_rpki_stale();
  /// Removes some of what is stale. True if there may be more.
  bool sweep_rpki();
  /// Removes some of the authorisations that end at or before `now`, and returns their number. Call
  /// it until the next expiry is later.
  std::size_t expire(net::UnixTime now);

  void set_policy(const Policy& policy);
  void set_routes(Routes routes);
  /// `Routes` may answer differently inside `prefix`. `lost` says that a route no longer works.
  void route_changed(const net::IpPrefix& prefix, bool lost);
  /// Has the block judged and its observers told, though none of its rules has changed.
  void touch(const net::Ipv4Prefix& block, Urgency urgency);

  /// Calls back at each mark, so that the owner can arrange to `decide`.
  void on_mark(std::function<void(Urgency)> callback);
  /// Calls back with each range in which the validity of rules may have changed.
  void on_validity_change(std::function<void(const net::Ipv4Prefix&)> callback);
  /// The observer is called for as long as the result is held.
  [[nodiscard]] std::shared_ptr<RuleObserver> observe(RuleObserver observer);
  /// Tells of each block whose authorisations or their expiries change, and of each IPv6 prefix
  /// whose ROAs do.
  [[nodiscard]] Subscription observe_rpki(Observers<net::IpPrefix>::Observer observer);
  /// Judges a few hundred blocks. True if more of that urgency wait.
  bool decide(Urgency urgency, dataplane::Batch& batch);
  /// The batch has gone to the table writer, and then: the workers have it. One at a time.
  void batch_sent();
  void batch_committed();
  /// All of that for all marks at once, where there is no loop to hold up.
  void commit(dataplane::TableWriter& writer, dataplane::Batch batch = {});

  /// The candidates of exactly this block as they would be judged now, installed ones first.
  [[nodiscard]] std::vector<Judged> candidates(const net::Ipv4Prefix& block) const;
  /// The same, if the workers forward by it. Otherwise null, and observers will hear of the block.
  /// The result is good until the next call.
  const std::vector<Judged>* committed_candidates(const net::Ipv4Prefix& block);
  /// The rules whose proposers may blackhole the address.
  [[nodiscard]] std::vector<Judged> owners_of(net::Ipv4Address address) const;
  /// As it was last judged.
  [[nodiscard]] const Installed& installed(const net::Ipv4Prefix& block) const;
  /// The next block in order that had a candidate or authorisation when it was last judged.
  [[nodiscard]] Cursor next_block(const Cursor& after) const;
  /// The first rules that are not usable, in order of block.
  [[nodiscard]] std::vector<Judged> rejected(std::size_t limit = SIZE_MAX) const;
  /// As the workers have them.
  [[nodiscard]] const Counts& counts() const;
  [[nodiscard]] const CandidateSet& offered() const;
  [[nodiscard]] const OriginValidator& validator() const;

 private:
  class Impl;
  std::unique_ptr<Impl> impl_;
};

}  // namespace fourmap::control
