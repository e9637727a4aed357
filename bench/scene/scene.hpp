// The rules and tables of a PE, filled by the control plane's own code.
#pragma once

#include <chrono>

#include "bench/scene/blocks.hpp"
#include "control/rules/database.hpp"
#include "dataplane/table/tables.hpp"

namespace fourmap::bench {

/// A host, and its address as its own PE would map it.
struct Peer {
  net::Ipv4Address ipv4;
  net::Ipv6Address ipv6;
  net::Forwarding forwarding = net::Forwarding::both;  ///< Of its rule.
};

/// The forwarding types of the remote rules.
enum class Types : std::uint8_t {
  both,   ///< So that the PE's preference decides.
  mixed,  ///< Half of the mapping prefixes translate, and half encapsulate.
};

/// Authorises and offers the local block, and each of `blocks` with one of 1,000 mapping prefixes
/// of all six lengths, at random. Returns the remote rules.
std::vector<control::Candidate> offer_rules(control::RuleDatabase& database, const Blocks& blocks,
                                            Types types = Types::both);

class Scene {
 public:
  explicit Scene(const Blocks& blocks, Types types = Types::both);

  /// What rules of type `both` send.
  void prefer(net::Forwarding forwarding);

  /// Commits changes to rules at random. Each turns from `both` to the preferred type or back, so
  /// that it gets another leaf and record while every packet keeps its fate and its bytes.
  void change_rules(std::size_t count);
  /// Turns all back.
  void restore_rules();
  /// Commits one change: in turn it withdraws a rule, and announces one that it withdrew long ago.
  /// A hundredth of the rules are away at a time.
  void flap_one_rule();

  /// How much of the time of all changes so far was the table writer's.
  [[nodiscard]] double seconds_in_tables() const { return in_tables_.count(); }

  dataplane::Tables& tables() { return tables_; }
  [[nodiscard]] const Peer& local() const { return local_; }
  [[nodiscard]] const std::vector<Peer>& peers() const { return peers_; }

 private:
  void commit(std::size_t changes);
  void turn(control::Candidate& candidate);

  control::RuleDatabase database_;
  std::vector<control::Candidate> rules_;  ///< In random order.
  std::size_t turns_ = 0, flaps_ = 0;
  net::Forwarding preferred_ = dataplane::Settings{}.prefer;
  dataplane::Tables tables_;
  std::chrono::duration<double> in_tables_{};
  Peer local_;
  std::vector<Peer> peers_;
};

// Each is made on first use.
Scene& internet_scene();
Scene& one_rule_scene();
template <std::size_t Rules>
Scene& scene_of() {
  static Scene scene(some_blocks(Rules));
  return scene;
}

}  // namespace fourmap::bench
