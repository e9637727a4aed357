// The link layer: which frames are ours, and with which role they arrive.
#include "dataplane/slow/slow_path.hpp"

namespace fourmap::dataplane {

Verdict SlowPath::forward(const Table& table, net::ByteView frame, PortId port) {
  const auto link = Link::parse(frame);
  if (!link) return refuse(link.error());
  if (link->type != ethernet::ipv4 && link->type != ethernet::ipv6) return refuse(Drop::not_ip);
  const PortFilter& filter = table.port(port);
  if (!filter.accepts(frame.data(), link->vlan, link->inner_vlan)) {
    return refuse((frame[0] & 1) != 0 ? Drop::link_multicast : Drop::other_station);
  }
  table_ = &table;
  port_ = port;
  vlan_ = link->vlan;
  role_ = filter.role(link->vlan);
  link_ = link->header;
  return link->type == ethernet::ipv4 ? from_ipv4(link->payload, Sender::link)
                                      : from_ipv6(link->payload);
}

}  // namespace fourmap::dataplane
