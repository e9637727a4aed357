// The link layer: which frames are ours, and with which role they arrive.
#include "dataplane/slow/slow_path.hpp"

namespace fourmap::dataplane {

Verdict SlowPath::forward(const Table& table, net::ByteView frame, PortId port) {
  const PortFilter& filter = table.port(port);
  table_ = &table;
  port_ = port;
  role_ = filter.role();

  net::ByteReader reader(frame);
  const net::ByteView addresses = reader.take(ethernet::type);
  std::uint16_t type = reader.u16();
  for (std::size_t tags = 0; tags < ethernet::max_tags && ethernet::is_tag(type); ++tags) {
    const std::uint16_t tag = reader.u16();
    if (tags == 0) role_ = filter.role(tag);
    type = reader.u16();
  }
  if (!reader.ok()) return refuse(Drop::truncated);
  if (type != ethernet::ipv4 && type != ethernet::ipv6) return refuse(Drop::not_ip);
  const auto words = load_words<2>(frame.data());
  if (!filter.is_for_us(words[0], words[1])) {
    return refuse((addresses[0] & 1) != 0 ? Drop::link_multicast : Drop::other_station);
  }
  link_ = frame.first(frame.size() - reader.remaining());
  return type == ethernet::ipv4 ? from_ipv4(reader.rest(), Sender::link) : from_ipv6(reader.rest());
}

}  // namespace fourmap::dataplane
