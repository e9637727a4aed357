#include "control/host/inherited_routes.hpp"

#include <linux/nexthop.h>
#include <linux/rtnetlink.h>

#include "control/host/kernel_routes.hpp"

namespace fourmap::control::host {

InheritedRoutes InheritedRoutes::read(Netlink& netlink, const VirtualInterfaceConfig& config,
                                      unsigned virtual_interface) {
  InheritedRoutes found;
  netlink.dump(Request(RTM_GETNEXTHOP, NLM_F_DUMP, nhmsg{}), [&](const nlmsghdr& message) {
    const auto [header, attributes] = split<nhmsg>(message);
    const auto gateway = to_address(attributes.bytes(NHA_GATEWAY));
    if (header.nh_protocol != config.protocol || !gateway) return;
    found.objects.emplace(NeighbourKey{*gateway, attributes.number<std::uint32_t>(NHA_OIF)},
                          attributes.number<std::uint32_t>(NHA_ID));
  });

  const auto collect = [&](const nlmsghdr& message) {
    const auto [header, attributes] = split<rtmsg>(message);
    const auto prefix = to_prefix(header, attributes.bytes(RTA_DST));
    if (header.rtm_protocol != config.protocol || !prefix) return;
    const auto table = attributes.number<std::uint32_t>(RTA_TABLE);
    const bool is_virtual = virtual_interface != 0 && table == config.table &&
                            attributes.number<std::uint32_t>(RTA_OIF) == virtual_interface;
    if (prefix->ipv4() == nullptr) {
      if (is_virtual) found.offered.push_back(*prefix->ipv6());
    } else if (is_virtual) {
      found.remote.push_back(*prefix->ipv4());
    } else if (table == main_table) {
      found.learnt.push_back(*prefix->ipv4());
    }
  };
  for (const std::uint8_t family : {AF_INET, AF_INET6}) {
    const rtmsg header{.rtm_family = family, .rtm_protocol = config.protocol};
    netlink.dump(Request(RTM_GETROUTE, NLM_F_DUMP, header), collect);
  }
  return found;
}

}  // namespace fourmap::control::host
