#include "load/fields.hpp"

#include "net/text.hpp"

namespace fourmap::load {
namespace {

struct Field {
  std::string_view name;
  unsigned size;
};

std::vector<Field> fields_of(const Headers& headers) {
  using enum workload::Kind;
  std::vector<Field> fields{{"destination MAC address", 6}, {"source MAC address", 6}};
  const auto add = [&](std::initializer_list<Field> more) { fields.insert(fields.end(), more); };
  if (headers.tagged) add({{"VLAN tag", 4}});
  add({{"EtherType", 2}});
  if (headers.shape != Shape::ipv4) {
    add({{"IPv6 version and traffic class", 4},
         {"IPv6 payload length", 2},
         {"IPv6 next header", 1},
         {"IPv6 hop limit", 1},
         {"IPv6 source", 16},
         {"IPv6 destination", 16}});
  }
  if (headers.shape != Shape::ipv6) {
    add({{"IPv4 version and TOS", 2},
         {"IPv4 length", 2},
         {"IPv4 identification and flags", 4},
         {"IPv4 TTL", 1},
         {"IPv4 protocol", 1},
         {"IPv4 checksum", 2},
         {"IPv4 source", 4},
         {"IPv4 destination", 4}});
  }
  if (headers.kind == udp) {
    add({{"UDP ports", 4}, {"UDP length", 2}, {"UDP checksum", 2}});
  } else if (headers.kind == echo) {
    add({{"ICMP type and code", 2}, {"ICMP checksum", 2}, {"ICMP identifier and sequence", 4}});
  } else {
    add({{"TCP ports", 4},
         {"TCP sequence and acknowledgement", 8},
         {"TCP offset and flags", 2},
         {"TCP window", 2},
         {"TCP checksum", 2},
         {"TCP urgent pointer", 2}});
    if (headers.kind == syn) add({{"TCP MSS option", 4}});
  }
  return fields;
}

}  // namespace

std::string describe_difference(const Headers& headers, net::ByteView found, net::ByteView wanted,
                                std::size_t at) {
  const std::vector<Field> fields = fields_of(headers);
  std::size_t start = 0;
  for (const auto& [name, size] : fields) {
    if (at < start + size) {
      return fmt::format("its {} is 0x{:02x}, not 0x{:02x}", name,
                         fmt::join(found.subspan(start, size), ""),
                         fmt::join(wanted.subspan(start, size), ""));
    }
    start += size;
  }
  const std::string_view last = fields.back().name;
  return fmt::format("byte {} of its {} data has changed", at - start,
                     last.substr(0, last.find(' ')));
}

std::string describe_size(std::size_t found, std::size_t wanted) {
  return fmt::format("it has {} bytes, not {}", found + frame_check_size,
                     wanted + frame_check_size);
}

}  // namespace fourmap::load
