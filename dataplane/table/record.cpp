#include "dataplane/table/record.hpp"

#include <algorithm>

#include "dataplane/packet/header.hpp"

namespace fourmap::dataplane {

LinkHeader LinkHeader::make(const Path& path, std::uint16_t ether_type) {
  LinkHeader header{.length = ethernet::size, .port = path.port};
  if (path.vlan != 0) header.length += ethernet::tag_size;
  std::uint8_t* const start = header.bytes.end() - header.length;
  net::store_raw(start, path.destination.value_or(net::MacAddress{}));
  net::store_raw(start + ethernet::source, path.source);
  if (path.vlan != 0) {
    net::store<std::uint16_t>(start + ethernet::type, ethernet::vlan);
    net::store<std::uint16_t>(start + ethernet::size, path.vlan);
  }
  net::store<std::uint16_t>(header.bytes.end() - 2, ether_type);
  return header;
}

void Record::set_prefix(const net::MappingPrefix& prefix) {
  prefix_and_port = load_words<3>(prefix.prefix().address().bytes.data());
  prefix_length = static_cast<std::uint8_t>(prefix.length());
}

void Record::set_link(const LinkHeader& header) {
  std::copy_n(header.bytes.begin(), link.size(), link.begin());
  prefix_and_port[2] |= std::uint32_t{header.port} << 24;
  if (header.length > ethernet::size) flags |= tagged;
}

}  // namespace fourmap::dataplane
