// All that we write to Linux: routes through the virtual interface for routing daemons to
// redistribute, routes that BGP learnt, and requests to resolve neighbours.
#pragma once

#include "control/host/config.hpp"
#include "control/host/kernel_state.hpp"
#include "control/host/netlink.hpp"
#include "control/rules/database.hpp"
#include "io/loop.hpp"

namespace fourmap::control::host {

class KernelWriter {
 public:
  /// `ifindex` is the virtual interface's, or 0. With one, routes of an earlier run are cleared.
  KernelWriter(io::Loop& loop, Netlink netlink, const VirtualInterfaceConfig& config,
               unsigned ifindex);
  KernelWriter(const KernelWriter&) = delete;
  KernelWriter& operator=(const KernelWriter&) = delete;
  ~KernelWriter();

  /// Writes the address and all routes of the virtual interface, which has just come up.
  void write_all(const RuleDatabase& rules);
  void follow(const net::Ipv4Prefix& block, const Installed& before, const Installed& after);
  void set_ready(bool ready);
  void set_learnt(const net::Ipv4Prefix& prefix, const std::optional<net::IpAddress>& gateway);
  /// For routes that Linux dropped with a link, though their BGP session lived on.
  void rewrite_learnt();
  void resolve(const std::set<NeighbourKey>& neighbours);

 private:
  void sweep();
  void write_soon();
  void write_slice();
  void write_offers();
  void write_virtual(const net::IpPrefix& prefix, bool present);
  void write_learnt(const net::Ipv4Prefix& prefix, const std::optional<net::IpAddress>& gateway);

  Netlink netlink_;
  VirtualInterfaceConfig config_;
  unsigned ifindex_;
  bool swept_ = false;
  bool ready_ = false;
  std::map<net::Ipv6Prefix, std::size_t> local_prefixes_;  ///< With their numbers of blocks.
  std::set<net::Ipv6Prefix> offered_;
  absl::btree_map<net::Ipv4Prefix, bool> pending_remote_;
  absl::btree_map<net::Ipv4Prefix, net::IpAddress> learnt_;
  absl::btree_map<net::Ipv4Prefix, std::optional<net::IpAddress>> pending_learnt_;
  io::Timer timer_;
};

}  // namespace fourmap::control::host
