// The Adj-RIB-Out of one session and family: what the peer has, and which blocks to look at again.
//
// Changes are noted by block, and turned into UPDATEs only when the peer can take them. So a slow
// peer costs at most one note a block, and is sent only the latest state.
#pragma once

#include <absl/container/btree_set.h>

#include "control/bgp/export_policy.hpp"
#include "control/bgp/wire/update.hpp"

namespace fourmap::control::bgp {

class Exporter {
 public:
  /// Begins with a walk over the whole table.
  Exporter(Rib& rib, const Audience& audience, Family family);
  Exporter(const Exporter&) = delete;
  Exporter& operator=(const Exporter&) = delete;
  ~Exporter();

  /// Notes a block whose rules were judged again.
  void rules_changed(const net::Ipv4Prefix& block, std::span<const Judged> candidates);
  void route_changed(const net::Ipv4Prefix& prefix);
  /// Looks at every block again, after a change of policy.
  void review();
  /// Sends everything again (RFC 2918).
  void refresh();

  [[nodiscard]] bool has_work() const { return walking_ || !changed_.empty(); }
  /// Appends the UPDATEs for at most `block_limit` blocks, and returns their number.
  std::size_t produce(net::Bytes& out, std::size_t block_limit);
  [[nodiscard]] std::size_t routes_sent() const { return sent_.size(); }

 private:
  struct Sent {
    PathId path = no_path;
    std::uint32_t path_id = 0;
  };

  /// The routes of one call to `produce`, gathered so that equal attributes share a message.
  struct Outgoing {
    absl::btree_map<PathId, std::vector<Nlri>> announced;
    std::vector<Nlri> withdrawn;
  };

  std::optional<net::Ipv4Prefix> step_walk();
  void bring_up_to_date(const net::Ipv4Prefix& block, std::vector<PathId>& wanted, bool resend,
                        Outgoing& outgoing);

  Rib& rib_;
  Audience audience_;
  Family family_;
  absl::btree_multimap<net::Ipv4Prefix, Sent> sent_;
  absl::btree_set<net::Ipv4Prefix> changed_;
  bool silent_ = false;  ///< The filter lets nothing out.
  bool walking_ = false;
  bool resending_ = false;
  std::optional<net::Ipv4Prefix> walked_to_;
};

}  // namespace fourmap::control::bgp
