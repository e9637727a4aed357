#include "control/host/kernel_links.hpp"

#include <linux/rtnetlink.h>
#include <net/if.h>

#include <algorithm>

#include "control/host/netlink.hpp"

namespace fourmap::control::host {
namespace {

bool forwards_alike(const Neighbour& one, const Neighbour& other) {
  return one.mac == other.mac && one.failed() == other.failed();
}

}  // namespace

bool Neighbour::failed() const { return (state & NUD_FAILED) != 0; }
bool Neighbour::stale() const { return (state & NUD_STALE) != 0; }

std::string_view Neighbour::state_name() const {
  constexpr std::array<std::string_view, 8> by_bit{"incomplete", "reachable", "stale", "delay",
                                                   "probe",      "failed",    "noarp", "permanent"};
  return by_bit[std::countr_zero(state) % by_bit.size()];
}

void KernelLinks::apply(const nlmsghdr& message) {
  const int type = message.nlmsg_type;
  if (type == RTM_NEWNEIGH || type == RTM_DELNEIGH) apply_neighbour(message);
  if (type == RTM_NEWLINK || type == RTM_DELLINK) apply_link(message);
  if (type == RTM_NEWADDR || type == RTM_DELADDR) apply_address(message);
}

void KernelLinks::replace(KernelLinks dumped) {
  // Any link may have been down meanwhile.
  for (const auto* links : {&links_, &dumped.links_}) {
    for (const auto& [ifindex, link] : *links) changes_.links.insert(ifindex);
  }
  changes_.addresses = true;
  for (const auto& [one, other] : {std::pair(this, &dumped), std::pair(&dumped, this)}) {
    for (const auto& [key, known] : one->neighbours_) {
      const Neighbour* const twin = other->neighbour(key);
      if (twin == nullptr || !forwards_alike(known, *twin)) changes_.neighbours.push_back(key);
    }
  }
  dumped.changes_ = std::move(changes_);
  *this = std::move(dumped);
}

void KernelLinks::apply_link(const nlmsghdr& message) {
  const auto [header, attributes] = split<ifinfomsg>(message);
  if (header.ifi_family != AF_UNSPEC) return;  // About a bridge's port.
  const auto ifindex = static_cast<unsigned>(header.ifi_index);
  Link link{.up = message.nlmsg_type == RTM_NEWLINK && (header.ifi_flags & IFF_RUNNING) != 0,
            .mtu = attributes.number<std::uint32_t>(IFLA_MTU),
            .mac = attributes.mac(IFLA_ADDRESS).value_or(net::MacAddress())};
  const net::ByteView name = attributes.bytes(IFLA_IFNAME);
  link.name.assign(name.begin(), std::ranges::find(name, 0));
  const Attributes info = attributes.nested(IFLA_LINKINFO);
  if (std::ranges::equal(info.bytes(IFLA_INFO_KIND), "vlan") &&
      !attributes.has(IFLA_LINK_NETNSID)) {
    link.parent = attributes.number<std::uint32_t>(IFLA_LINK);
    link.vlan = info.nested(IFLA_INFO_DATA).number<std::uint16_t>(IFLA_VLAN_ID);
  }

  const Link before = std::exchange(links_[ifindex], link);
  if (message.nlmsg_type == RTM_DELLINK) links_.erase(ifindex);
  if (link != before) changes_.links.insert(ifindex);
  if (before.up && !link.up) changes_.lost_carrier.insert(ifindex);
  // Linux drops routes when a link is set down, even one that had no carrier.
  const bool set_down = (header.ifi_change & ~header.ifi_flags & IFF_UP) != 0;
  if (set_down || message.nlmsg_type == RTM_DELLINK) changes_.flushed.insert(ifindex);
}

void KernelLinks::apply_address(const nlmsghdr& message) {
  const auto [header, attributes] = split<ifaddrmsg>(message);
  // On a point-to-point link IFA_ADDRESS is the peer's.
  const auto address =
      to_address(attributes.bytes(attributes.has(IFA_LOCAL) ? IFA_LOCAL : IFA_ADDRESS));
  if (!address) return;
  const std::tuple<net::IpAddress, unsigned, unsigned> key{*address, header.ifa_index,
                                                           header.ifa_prefixlen};
  if (message.nlmsg_type == RTM_NEWADDR) {
    changes_.addresses |= addresses_.insert(key).second;
    return;
  }
  changes_.addresses |= addresses_.erase(key) != 0;
  if (address->ipv4() == nullptr) return;
  changes_.flushed.insert(header.ifa_index);
  changes_.deleted_addresses.insert(*address);
}

void KernelLinks::apply_neighbour(const nlmsghdr& message) {
  const auto [header, attributes] = split<ndmsg>(message);
  const auto address = to_address(attributes.bytes(NDA_DST));
  if (!address || header.ndm_family != family_of(*address) || (header.ndm_flags & NTF_PROXY) != 0) {
    return;
  }
  Neighbour neighbour{header.ndm_state, attributes.mac(NDA_LLADDR)};
  if (neighbour.mac && neighbour.mac->is_multicast()) return;
  const NeighbourKey key{*address, header.ndm_ifindex};
  if (message.nlmsg_type == RTM_DELNEIGH) neighbour = {};
  const Neighbour before = std::exchange(neighbours_[key], neighbour);
  if (message.nlmsg_type == RTM_DELNEIGH) neighbours_.erase(key);
  if (!forwards_alike(before, neighbour)) changes_.neighbours.push_back(key);
}

const Neighbour* KernelLinks::neighbour(const NeighbourKey& key) const {
  const auto found = neighbours_.find(key);
  return found == neighbours_.end() ? nullptr : &found->second;
}

const Link* KernelLinks::link(unsigned ifindex) const {
  const auto found = links_.find(ifindex);
  return found == links_.end() ? nullptr : &found->second;
}

bool KernelLinks::has_address(const net::IpAddress& address, unsigned ifindex) const {
  const auto found = addresses_.lower_bound({address, ifindex, 0});
  return found != addresses_.end() && std::get<0>(*found) == address &&
         (ifindex == 0 || std::get<1>(*found) == ifindex);
}

std::vector<net::IpAddress> KernelLinks::addresses() const {
  std::vector<net::IpAddress> all;
  for (const auto& [address, ifindex, length] : addresses_) {
    if (all.empty() || all.back() != address) all.push_back(address);
  }
  return all;
}

}  // namespace fourmap::control::host
