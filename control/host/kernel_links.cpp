#include "control/host/kernel_links.hpp"

#include <linux/if_ether.h>
#include <linux/ipv6.h>
#include <linux/rtnetlink.h>
#include <net/if.h>

#include <algorithm>

#include "control/host/netlink.hpp"

namespace fourmap::control::host {
namespace {

bool forwards_alike(const Neighbour& one, const Neighbour& other) {
  return one.mac == other.mac && one.failed() == other.failed();
}

Link::Kind kind_of(std::string_view name) {
  using enum Link::Kind;
  if (name == "vrf") return vrf;
  if (name == "bridge" || name == "bond") return master;
  return name == "vlan" ? vlan : name == "macvlan" ? macvlan : name == "ipvlan" ? ipvlan : other;
}

/// RFC 5798 section 7.3.
bool is_vrrp_address(const net::MacAddress& mac) {
  return net::load<std::uint32_t>(mac.bytes.data()) == 0x5e00 &&
         (mac.bytes[4] == 1 || mac.bytes[4] == 2);
}

/// RFC 4291 appendix A.
bool is_made_of(const net::Ipv6Address& address, const net::MacAddress& mac) {
  const auto& bytes = mac.bytes;
  const std::array<std::uint8_t, 8> identifier{
      std::uint8_t(bytes[0] ^ 2), bytes[1], bytes[2], 0xff, 0xfe, bytes[3], bytes[4], bytes[5]};
  return std::ranges::equal(std::span(address.bytes).last<8>(), identifier);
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

LinkChanges KernelLinks::take_changes() {
  // Whether a virtual router is active depends on its parent's addresses too.
  if (const auto parents = std::exchange(new_link_locals_, {}); !parents.empty()) {
    for (const auto& [ifindex, link] : links_) {
      if (parents.contains(link.parent) && is_vrrp_address(link.mac))
        changes_.links.insert(ifindex);
    }
  }
  return std::exchange(changes_, {});
}

void KernelLinks::apply_link(const nlmsghdr& message) {
  const auto [header, attributes] = split<ifinfomsg>(message);
  if (header.ifi_family == AF_INET6) return apply_ipv6_settings(message);
  if (header.ifi_family != AF_UNSPEC) return;  // About a bridge's port.
  const auto ifindex = static_cast<unsigned>(header.ifi_index);
  Link link{.up = message.nlmsg_type == RTM_NEWLINK && (header.ifi_flags & IFF_RUNNING) != 0,
            .mtu = attributes.number<std::uint32_t>(IFLA_MTU),
            .mac = attributes.mac(IFLA_ADDRESS).value_or(net::MacAddress())};
  link.name = attributes.text(IFLA_IFNAME);
  const Attributes info = attributes.nested(IFLA_LINKINFO);
  link.kind = kind_of(info.text(IFLA_INFO_KIND));
  link.master = attributes.number<std::uint32_t>(IFLA_MASTER);
  if (link.kind != Link::Kind::other && !attributes.has(IFLA_LINK_NETNSID)) {
    link.parent = attributes.number<std::uint32_t>(IFLA_LINK);
  }
  if (link.kind == Link::Kind::vlan) {
    const Attributes data = info.nested(IFLA_INFO_DATA);
    link.vlan = data.number<std::uint16_t>(IFLA_VLAN_ID);
    link.vlan_type = net::big_endian(
        data.number(IFLA_VLAN_PROTOCOL, net::big_endian<std::uint16_t>(ETH_P_8021Q)));
  }

  // A new MTU resets that of IPv6.
  if (links_[ifindex].mtu == link.mtu) link.ipv6_mtu = links_[ifindex].ipv6_mtu;
  const Link before = std::exchange(links_[ifindex], link);
  if (message.nlmsg_type == RTM_DELLINK) links_.erase(ifindex);
  if (link != before) changes_.links.insert(ifindex);
  if (before.up && !link.up) changes_.lost_carrier.insert(ifindex);
  // Linux drops routes when a link is set down, even one that had no carrier.
  const bool set_down = (header.ifi_change & ~header.ifi_flags & IFF_UP) != 0;
  const bool new_mtu = before.mtu != 0 && before.mtu != link.mtu;
  if (set_down || new_mtu || message.nlmsg_type == RTM_DELLINK) changes_.flushed.insert(ifindex);
}

void KernelLinks::apply_ipv6_settings(const nlmsghdr& message) {
  const auto [header, attributes] = split<ifinfomsg>(message);
  const auto found = links_.find(header.ifi_index);
  if (found == links_.end() || found->second.mtu != attributes.number<std::uint32_t>(IFLA_MTU)) {
    return;
  }
  using Settings = std::array<std::uint32_t, DEVCONF_MTU6 + 1>;
  unsigned mtu = attributes.nested(IFLA_PROTINFO).number<Settings>(IFLA_INET6_CONF)[DEVCONF_MTU6];
  if (mtu >= found->second.mtu) mtu = 0;
  if (std::exchange(found->second.ipv6_mtu, mtu) == mtu) return;
  changes_.links.insert(found->first);
  changes_.flushed.insert(found->first);
}

void KernelLinks::apply_address(const nlmsghdr& message) {
  const auto [header, attributes] = split<ifaddrmsg>(message);
  // On a point-to-point link IFA_ADDRESS is the peer's.
  const auto address =
      to_address(attributes.bytes(attributes.has(IFA_LOCAL) ? IFA_LOCAL : IFA_ADDRESS));
  if (!address) return;
  const std::tuple<net::IpAddress, unsigned, unsigned> key{*address, header.ifa_index,
                                                           header.ifa_prefixlen};
  const bool added = message.nlmsg_type == RTM_NEWADDR;
  if (added ? addresses_.insert(key).second : addresses_.erase(key) != 0) {
    const bool was_active = is_active(header.ifa_index);
    const std::tuple by_link{header.ifa_index, *address, unsigned{header.ifa_prefixlen}};
    added ? void(addresses_by_link_.insert(by_link)) : void(addresses_by_link_.erase(by_link));
    if (is_active(header.ifa_index) != was_active) changes_.links.insert(header.ifa_index);
    if (address->ipv6() != nullptr && address->ipv6()->is_link_local()) {
      new_link_locals_.insert(header.ifa_index);
    }
    changes_.addresses = true;
  }
  if (added || address->ipv4() == nullptr) return;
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

// A backup must discard the frames for the virtual MAC address (RFC 5798 section 6.4.2). FRR takes
// the carrier off its macvlan. keepalived leaves it up and takes off the virtual addresses; for
// IPv6 it keeps a link-local address, which is the parent's or is made of the parent's MAC address.
bool KernelLinks::is_active(unsigned ifindex) const {
  const Link* const found = link(ifindex);
  if (found == nullptr || !found->up) return false;
  if (found->kind != Link::Kind::macvlan) return true;
  const Link* const parent = link(found->parent);
  for (auto at = addresses_by_link_.lower_bound({ifindex, net::Ipv4Address{}, 0});
       at != addresses_by_link_.end() && std::get<0>(*at) == ifindex; ++at) {
    const net::Ipv6Address* const ipv6 = std::get<1>(*at).ipv6();
    if (ipv6 == nullptr || !ipv6->is_link_local() || !is_vrrp_address(found->mac)) return true;
    if (parent == nullptr) return true;
    if (!is_made_of(*ipv6, parent->mac) && !has_address(*ipv6, found->parent)) return true;
  }
  return false;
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
