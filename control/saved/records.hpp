// The state stream: a line that names the format, and then records. docs/restart.md has the layout.
//
// A record is a kind of 16 bits, a length of 32, and a body. A reader skips kinds that it does not
// know, so the version changes only if a known kind does. A record replaces all that earlier ones
// said of its block, prefix, peer, slot or address, so the first state and its changes look alike.
#pragma once

#include "io/format_line.hpp"
#include "net/mapping.hpp"

namespace fourmap::control::saved {

inline constexpr io::FormatLine stream_format{"fourmap state", 1};
inline constexpr std::size_t record_header_size = 6;
/// More than all the paths that all peers may send for one block.
inline constexpr std::size_t longest_record = 256 << 20;

enum class Kind : std::uint16_t {
  authorisations = 1,
  roas = 2,
  rpki_age = 3,  ///< Also says that the RPKI data before it is complete.
  peer = 4,
  attributes = 5,
  paths = 6,
  blackhole = 7,
};

/// In a record of paths.
enum class PathKind : std::uint8_t { route = 0, rule = 1 };

void append_record(net::Bytes& out, Kind kind, net::ByteView body);

/// As in BGP: the length in bits, and the octets that it needs.
template <class Address>
void write_prefix(net::ByteWriter& out, const net::Prefix<Address>& prefix) {
  const auto octets = prefix.address().to_bytes();
  out.u8(static_cast<std::uint8_t>(prefix.length()))
      .bytes(net::ByteView(octets).first((prefix.length() + 7) / 8));
}

/// Like the reader's own functions, these leave `ok()` false after anything that they cannot read.
net::Ipv4Prefix read_block(net::ByteReader& in);
net::Ipv6Prefix read_ipv6_prefix(net::ByteReader& in);
net::MappingPrefix read_mapping_prefix(net::ByteReader& in);
net::UnixTime read_time(net::ByteReader& in);
void refuse(net::ByteReader& in);

}  // namespace fourmap::control::saved
