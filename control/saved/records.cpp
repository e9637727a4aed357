#include "control/saved/records.hpp"

namespace fourmap::control::saved {
namespace {

template <class Address>
net::Prefix<Address> read_any_prefix(net::ByteReader& in) {
  const unsigned length = in.u8();
  if (length > Address::bits) refuse(in);
  const net::ByteView octets = in.take((length + 7) / 8);
  return in.ok() ? net::Prefix<Address>::containing(Address::from_bytes(octets), length)
                 : net::Prefix<Address>();
}

}  // namespace

void append_record(net::Bytes& out, Kind kind, net::ByteView body) {
  net::ByteWriter(out)
      .u16(std::to_underlying(kind))
      .u32(static_cast<std::uint32_t>(body.size()))
      .bytes(body);
}

void refuse(net::ByteReader& in) { in.take(in.remaining() + 1); }

net::Ipv4Prefix read_block(net::ByteReader& in) { return read_any_prefix<net::Ipv4Address>(in); }

net::Ipv6Prefix read_ipv6_prefix(net::ByteReader& in) {
  return read_any_prefix<net::Ipv6Address>(in);
}

net::MappingPrefix read_mapping_prefix(net::ByteReader& in) {
  if (const auto prefix = net::MappingPrefix::make(read_ipv6_prefix(in))) return *prefix;
  refuse(in);
  return net::MappingPrefix::well_known();
}

net::UnixTime read_time(net::ByteReader& in) { return in.u32(); }

}  // namespace fourmap::control::saved
