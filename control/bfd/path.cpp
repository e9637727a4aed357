#include "control/bfd/path.hpp"

#include <linux/rtnetlink.h>
#include <net/if.h>

#include "io/fd.hpp"

namespace fourmap::control::bfd {

Result<Path> find_path(host::Netlink& netlink, const Neighbour& neighbour,
                       const SessionConfig& config) {
  const std::uint8_t bits =
      neighbour.address.ipv4() != nullptr ? net::Ipv4Address::bits : net::Ipv6Address::bits;
  // The acknowledgement ends the answer, as the last message of a dump would.
  host::Request question(
      RTM_GETROUTE, NLM_F_ACK,
      rtmsg{.rtm_family = host::family_of(neighbour.address), .rtm_dst_len = bits});
  question.put(RTA_DST, neighbour.address);
  if (!neighbour.interface.empty()) {
    const unsigned ifindex = if_nametoindex(neighbour.interface.c_str());
    if (ifindex == 0) return fail("there is no interface {}", neighbour.interface);
    question.put(RTA_OIF, ifindex);
  }
  const host::Netlink::Piece answer = netlink.dump_some(&question);
  if (answer.error != 0) return fail("Linux has no route to it: {}", io::error_text(answer.error));

  std::optional<net::IpAddress> local = config.local_address;
  unsigned ifindex = 0;
  bool on_link = false;
  answer.messages.for_each([&](const nlmsghdr& route) {
    const host::Attributes attributes = host::split<rtmsg>(route).second;
    if (!local) local = host::to_address(attributes.bytes(RTA_PREFSRC));
    ifindex = attributes.number<std::uint32_t>(RTA_OIF);
    on_link = !attributes.has(RTA_GATEWAY) && !attributes.has(RTA_VIA);
  });
  if (!local) return fail("the host has no address to reach it from");
  if (config.options.multihop.value_or(!on_link)) return Path{*local, neighbour.address};
  if (!on_link) return fail("it is on none of the host's links");
  return Path{*local, neighbour.address, ifindex};
}

}  // namespace fourmap::control::bfd
