// All that we write to Linux: routes through the virtual interface for routing daemons to
// redistribute, a copy of the routes that BGP learnt, and requests to resolve neighbours.
//
// The workers do not wait for any of it. Changed prefixes are marked, and a thread sends their
// latest state in batches.
#pragma once

#include "control/commit/committer.hpp"
#include "control/host/config.hpp"
#include "control/host/inherited_routes.hpp"
#include "control/host/janitor.hpp"
#include "control/host/learnt_routes.hpp"
#include "control/host/netlink.hpp"
#include "control/host/route_lease.hpp"

namespace fourmap::control::host {

class KernelWriter {
 public:
  struct Parts {
    io::Loop& loop;
    io::Scheduler& scheduler;
    RuleDatabase& rules;
    Committer& committer;
    const LearntRoutes& learnt;
    const Janitor& janitor;
  };

  /// `ifindex` is the virtual interface's, or 0.
  KernelWriter(const Parts& parts, Netlink netlink, const VirtualInterfaceConfig& config,
               unsigned ifindex);
  KernelWriter(const KernelWriter&) = delete;
  KernelWriter& operator=(const KernelWriter&) = delete;
  /// Removes the learnt routes. Those through the virtual interface end with it.
  ~KernelWriter();

  /// The routes in Linux are another daemon's, so none is written until `release`.
  void hold() { held_ = true; }
  /// With `inherit`, those routes stay, and only the ones that we would not have written go.
  void release(bool inherit);

  /// Linux drops the routes and addresses of an interface that is set down, so each call with `up`
  /// writes them all again.
  void set_virtual_interface(bool up);
  /// After the janitor has set it down.
  void raise_virtual_interface();
  /// The routes of `offer_to_igp` get the config's lifetime, and are renewed through this socket.
  void lease_offers(Netlink netlink) { lease_.emplace(std::move(netlink), parts_.janitor); }
  /// To offer anything puts the janitor in charge.
  void offer_to_igp(IgpOffer offer);
  void mark_learnt(const net::Ipv4Prefix& prefix);
  void resolve(const std::set<NeighbourKey>& neighbours);
  /// Takes them out of Linux's table.
  void forget(std::span<const NeighbourKey> neighbours);

 private:
  void follow(const BlockChange& change);
  void mark(net::Ipv4Set& marks, const net::Ipv4Prefix& prefix);
  bool waits_for_flood();
  bool step();
  void add_offers(Messages& out);
  nlmsghdr& add_virtual(Messages& out, const net::IpPrefix& prefix, bool present) const;
  void add_learnt(Messages& out, const net::Ipv4Prefix& prefix, std::set<std::uint32_t>& objects);
  void add_unused_objects(Messages& out);
  void clear_earlier_run();
  void inherit(InheritedRoutes routes);
  /// True if more are left.
  bool mark_inherited();
  void send(Messages messages, io::Callback done = {});

  Parts parts_;
  Netlink netlink_;  ///< The thread's.
  VirtualInterfaceConfig config_;
  unsigned ifindex_;
  bool held_ = false;
  bool reading_inherited_ = false;
  InheritedRoutes inherited_;  ///< Those that are not marked yet.
  bool cleared_ = false;
  bool wrote_learnt_ = false;
  bool up_ = false;
  IgpOffer offer_ = IgpOffer::nothing;

  std::map<net::Ipv6Prefix, std::size_t> local_prefixes_;  ///< With their numbers of blocks.
  std::set<net::Ipv6Prefix> offered_;
  std::optional<RouteLease> lease_;
  std::map<NeighbourKey, std::uint32_t> objects_;  ///< Our nexthop objects, by gateway.
  std::uint32_t objects_made_ = 0;

  net::Ipv4Set marked_remote_;
  net::Ipv4Set marked_learnt_;
  bool walking_ = false;  ///< Over all rules, from `walked_to_` on.
  RuleDatabase::Cursor walked_to_;
  std::size_t recent_marks_ = 0;
  unsigned waits_ = 0;
  bool sending_ = false;

  std::shared_ptr<RuleObserver> observer_;
  io::Timer flood_timer_;
  io::Job job_;
  io::HelperThread thread_;
};

}  // namespace fourmap::control::host
