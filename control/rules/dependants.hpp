// What rules depend on besides MOAs: a route to their mapping prefix, and the ROAs that cover it.
//
// Many rules share one answer. It is remembered, together with the blocks that have used it, so
// that a changed route or ROA costs in proportion to the rules that it concerns.
#pragma once

#include <absl/container/flat_hash_map.h>

#include <deque>
#include <functional>

#include "control/rules/marks.hpp"
#include "control/rules/origin_validator.hpp"
#include "control/rules/routes.hpp"
#include "net/sparse_index.hpp"

namespace fourmap::control {

class Dependants {
 public:
  using Cursor = std::optional<net::Ipv4Prefix>;
  struct Blocks {
    /// The next block of the index that anything is known of.
    std::function<Cursor(const net::Ipv4Index& index, const Cursor& after)> next;
    /// The block may have a rule under a mapping prefix for which an answer has changed.
    std::function<void(const net::Binding& binding, Urgency urgency)> concerned;
  };

  Dependants(const OriginValidator& validator, const Routes& routes)
      : validator_(validator), routes_(routes) {}

  Reach reach(const net::Binding& binding) { return answers_for(binding).reach; }
  bool roas_forbid(const net::Binding& binding, std::uint32_t origin_as);

  /// Routes or ROAs have changed for the mapping prefixes in `range`.
  void doubt(const net::Ipv6Prefix& range) { doubted_.insert(range); }
  [[nodiscard]] bool pending() const { return range_ || !doubted_.empty() || !changed_.empty(); }
  /// Asks some questions again, or names some of the blocks for which an answer changed.
  void step(const Blocks& blocks);
  /// Forgets all answers if they are many more than `rules` can need. Then every block must be
  /// judged again.
  bool forget_if_overgrown(std::size_t rules);

 private:
  struct Answers {
    net::MappingPrefix prefix = net::MappingPrefix::well_known();
    Reach reach = Reach::none;
    absl::flat_hash_map<std::uint32_t, bool> forbidden;  ///< By origin AS.
    net::Ipv4Index blocks;
  };
  struct Change {
    net::Ipv6Prefix prefix;
    Urgency urgency;
    Cursor at;
  };

  Answers& answers_for(const net::Binding& binding);
  void ask_again(Answers& answers);

  const OriginValidator& validator_;
  const Routes& routes_;
  net::Ipv6Map<Answers> answers_;
  Answers* latest_ = nullptr;  ///< Rules come in runs.
  std::size_t origins_ = 0;    ///< In all `forbidden` maps together.

  net::Ipv6Set doubted_;
  std::optional<net::Ipv6Prefix> range_;  ///< The one that is being walked, from `at_` on.
  net::Ipv6Prefix at_;
  std::deque<Change> changed_;
};

}  // namespace fourmap::control
