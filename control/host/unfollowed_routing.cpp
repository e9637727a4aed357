#include "control/host/unfollowed_routing.hpp"

#include <linux/fib_rules.h>
#include <linux/rtnetlink.h>

#include <algorithm>

#include "net/text.hpp"

namespace fourmap::control::host {
namespace {

constexpr std::size_t most_findings = 32;

}  // namespace

bool lies_on(const KernelLinks& links, const Link* link, const std::set<std::string>& interfaces) {
  for (int depth = 0; link != nullptr && depth <= most_nested_links; ++depth) {
    if (interfaces.contains(link->name)) return true;
    link = links.link(link->parent);
  }
  return false;
}

std::vector<Request> UnfollowedRouting::questions() {
  std::vector<Request> all;
  for (const std::uint8_t family : {AF_INET, AF_INET6}) {
    all.emplace_back(RTM_GETRULE, NLM_F_DUMP, fib_rule_hdr{.family = family});
    all.emplace_back(RTM_GETROUTE, NLM_F_DUMP,
                     rtmsg{.rtm_family = family, .rtm_table = RT_TABLE_LOCAL});
  }
  all.emplace_back(RTM_GETROUTE, NLM_F_DUMP,
                   rtmsg{.rtm_family = AF_INET, .rtm_table = RT_TABLE_DEFAULT});
  return all;
}

void UnfollowedRouting::check(const nlmsghdr& message) {
  if (reported_.size() == most_findings) return;
  if (message.nlmsg_type == RTM_NEWRULE) check_rule(message);
  if (message.nlmsg_type == RTM_NEWROUTE) check_route(message);
}

void UnfollowedRouting::check_rule(const nlmsghdr& message) {
  const auto [header, attributes] = split<fib_rule_hdr>(message);
  const auto table = attributes.number<std::uint32_t>(FRA_TABLE, header.table);
  const std::array<std::uint32_t, 4> known{RT_TABLE_LOCAL, RT_TABLE_MAIN, RT_TABLE_DEFAULT,
                                           own_table_};
  if (header.action == FR_ACT_TO_TBL && std::ranges::count(known, table) != 0) return;
  if (attributes.has(FRA_L3MDEV)) return;  // It matters only if a port is in a VRF.
  const bool for_own_packets = attributes.text(FRA_IIFNAME) == "lo" || attributes.has(FRA_OIFNAME);
  if (for_own_packets && (header.flags & FIB_RULE_INVERT) == 0) return;
  const int version = header.family == AF_INET ? 4 : 6;
  report(
      {fmt::format("the workers use the main table alone, and ignore Linux's IPv{} rule {}",
                   version, attributes.number<std::uint32_t>(FRA_PRIORITY)),
       fmt::format("see `ip -{} rule`; give the rule `iif lo` if it is for the host's own packets",
                   version)});
}

void UnfollowedRouting::check_route(const nlmsghdr& message) {
  const auto [header, rest] = header_of<rtmsg>(message);
  const bool main = header.rtm_table == RT_TABLE_MAIN;
  std::string_view why;
  if (main && header.rtm_src_len != 0) {
    why = "depends on the source";
  } else if (main && header.rtm_tos != 0) {
    why = "depends on the TOS";
  } else if (header.rtm_table == RT_TABLE_DEFAULT && header.rtm_family == AF_INET) {
    why = "is in the table `default`";
  } else if (header.rtm_table == RT_TABLE_LOCAL && header.rtm_protocol != RTPROT_KERNEL &&
             header.rtm_type != RTN_MULTICAST) {
    why = "is in the table `local`";
  }
  if (why.empty()) return;
  if (const auto prefix = to_prefix(header, Attributes(rest).bytes(RTA_DST))) {
    report({fmt::format("the workers ignore Linux's route to {}, which {}", *prefix, why),
            "use a route in the main table that depends on the destination alone"});
  }
}

void UnfollowedRouting::check_vrfs(const KernelLinks& links,
                                   const std::set<std::string>& interfaces) {
  for (const auto& [ifindex, link] : links.links()) {
    const Link* const master = links.link(link.master);
    if (master == nullptr || master->kind != Link::Kind::vrf) continue;
    if (!lies_on(links, &link, interfaces)) continue;
    report({fmt::format("{} is in the VRF {}, but the workers map and route its packets as if it "
                        "were in none, so customers with the same addresses are mixed up",
                        net::printable(link.name), net::printable(master->name)),
            "take it out of the VRF, and run a PE in a network namespace for each address space"});
  }
}

void UnfollowedRouting::report(const dataplane::Fault& fault) {
  if (reported_.size() < most_findings && reported_.insert(fault.cause).second) report_(fault);
}

}  // namespace fourmap::control::host
