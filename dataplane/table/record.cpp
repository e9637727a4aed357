#include "dataplane/table/record.hpp"

#include <algorithm>

#include "dataplane/wire.hpp"

namespace fourmap::dataplane {

LinkHeader LinkHeader::make(PortId port, std::uint16_t vlan, const net::MacAddress& source,
                            const net::MacAddress& destination, std::uint16_t ether_type) {
  LinkHeader header{.length = ethernet::size, .port = port};
  if (vlan != 0) header.length += ethernet::tag_size;
  std::uint8_t* const start = header.bytes.end() - header.length;
  net::store_raw(start, destination.bytes);
  net::store_raw(start + ethernet::source, source.bytes);
  if (vlan != 0) {
    net::store<std::uint16_t>(start + ethernet::type, ethernet::vlan);
    net::store<std::uint16_t>(start + ethernet::size, vlan);
  }
  net::store<std::uint16_t>(header.bytes.end() - 2, ether_type);
  return header;
}

void Record::set_prefix(const net::MappingPrefix& mapping_prefix) {
  constexpr std::uint8_t zero_byte = 0x80;  // What a shuffle reads as "write zero".
  prefix = mapping_prefix.prefix().address().bytes;
  // Of the two forms of zero, only 0xffff gives the checksums that the slow path gives.
  prefix_sum = net::fold(net::sum(prefix) + 0xffff);
  embedding.fill(zero_byte);
  std::array<std::uint8_t, 4> crossing{};
  const auto positions = net::MappingPrefix::octet_positions(mapping_prefix.length());
  for (std::size_t octet = 0; octet < positions.size(); ++octet) {
    embedding[positions[octet]] = static_cast<std::uint8_t>(octet);
    if (positions[octet] % 2 != octet % 2) crossing[octet] = 0xff;
  }
  crossing_octets = std::bit_cast<std::uint32_t>(crossing);
  flags |= bound;
}

}  // namespace fourmap::dataplane
