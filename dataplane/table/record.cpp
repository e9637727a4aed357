#include "dataplane/table/record.hpp"

#include <algorithm>

#include "dataplane/packet/header.hpp"

namespace fourmap::dataplane {

LinkHeader LinkHeader::make(const Path& path, std::uint16_t ether_type) {
  const std::size_t tags = path.vlan == 0 ? 0 : path.inner_vlan == 0 ? 1 : 2;
  LinkHeader header{.length = static_cast<std::uint8_t>(ethernet::size + tags * ethernet::tag_size),
                    .port = path.port,
                    .vlan = path.vlan};
  std::uint8_t* const start = header.bytes.end() - header.length;
  net::store_raw(start, path.destination.value_or(net::MacAddress{}));
  net::store_raw(start + ethernet::source, path.source);
  const auto store_tag = [&](std::size_t index, std::uint32_t type, std::uint16_t vlan) {
    net::store<std::uint32_t>(start + ethernet::type + index * ethernet::tag_size,
                              type << 16 | vlan);
  };
  if (tags > 0) store_tag(0, path.vlan_type, path.vlan);
  if (tags > 1) store_tag(1, path.inner_vlan_type, path.inner_vlan);
  net::store<std::uint16_t>(header.bytes.end() - 2, ether_type);
  return header;
}

void Record::set_prefix(const net::MappingPrefix& prefix) {
  prefix_and_paths = load_words<3>(prefix.prefix().address().bytes.data());
  prefix_length = static_cast<std::uint8_t>(prefix.length());
}

Adjacency Adjacency::make(const LinkHeader& header, std::uint16_t mtu) {
  Adjacency adjacency{.mtu = mtu, .port = header.port};
  std::copy_n(header.bytes.begin(), ethernet::tag_size, adjacency.link_start.begin());
  std::copy_n(header.bytes.begin() + ethernet::tag_size, adjacency.link.size(),
              adjacency.link.begin());
  if (header.length > ethernet::size) adjacency.flags |= tagged;
  if (header.length == header.bytes.size()) adjacency.flags |= two_tags;
  return adjacency;
}

}  // namespace fourmap::dataplane
