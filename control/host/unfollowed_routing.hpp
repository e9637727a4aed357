// Finds the parts of Linux's routing that the workers do not follow, and that would send a packet
// elsewhere than they do. The daemon logs them and `doctor` lists them. There is no I/O in here.
#pragma once

#include "control/host/kernel_links.hpp"
#include "control/host/netlink.hpp"
#include "dataplane/api/machine.hpp"

namespace fourmap::control::host {

/// True if the link is one of the interfaces, or is stacked on one.
bool lies_on(const KernelLinks& links, const Link* link, const std::set<std::string>& interfaces);

class UnfollowedRouting {
 public:
  using Report = std::function<void(const dataplane::Fault&)>;

  /// Each finding is reported once, and at most 32 in all. Rules may name `own_table`.
  UnfollowedRouting(std::uint32_t own_table, Report report)
      : own_table_(own_table), report_(std::move(report)) {}

  /// The dumps whose answers `check` needs, besides those of the main table.
  static std::vector<Request> questions();
  void check(const nlmsghdr& message);
  /// `interfaces` are the names of those that stand for ports.
  void check_vrfs(const KernelLinks& links, const std::set<std::string>& interfaces);

 private:
  void check_rule(const nlmsghdr& message);
  void check_route(const nlmsghdr& message);
  void report(const dataplane::Fault& fault);

  std::uint32_t own_table_;
  Report report_;
  std::set<std::string> reported_;
};

}  // namespace fourmap::control::host
