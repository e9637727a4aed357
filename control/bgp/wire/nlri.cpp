#include "control/bgp/wire/nlri.hpp"

#include <algorithm>

#include "net/mapping_prefix.hpp"

namespace fourmap::control::bgp {
namespace {

constexpr std::size_t octets_for(std::size_t bits) { return (bits + 7) / 8; }

/// Trailing bits are irrelevant (RFC 4271 section 4.3).
template <class Address>
bool read_prefix(net::ByteReader& reader, net::Prefix<Address>& prefix) {
  const unsigned length = reader.u8();
  const net::ByteView octets = reader.take(octets_for(length));
  if (!reader.ok() || length > Address::bits) return false;
  prefix = net::Prefix<Address>::containing(Address::from_bytes(octets), length);
  return true;
}

template <class Address>
void write_prefix(net::Bytes& out, const net::Prefix<Address>& prefix) {
  const auto octets = prefix.address().to_bytes();
  out.push_back(static_cast<std::uint8_t>(prefix.length()));
  out.insert(out.end(), octets.begin(), octets.begin() + octets_for(prefix.length()));
}

/// The draft gives the leading length no unit, so either is taken if the inner lengths agree.
bool read_rule(net::ByteReader& reader, Nlri& nlri) {
  const std::size_t length = reader.u8();
  net::ByteReader inner(reader.rest());
  if (read_prefix(inner, nlri.ipv6) && read_prefix(inner, nlri.ipv4)) {
    const std::size_t size = reader.remaining() - inner.remaining();
    if (length == size || octets_for(length) == size) {
      reader.take(size);
      return true;
    }
  }
  // No rule has more octets than this, and none with a lawful mapping prefix has so few bits.
  constexpr std::size_t most_octets = 2 + 16 + 4;
  reader.take(length <= most_octets ? length : octets_for(length));
  return false;
}

}  // namespace

std::vector<Nlri> read_nlri(net::ByteView wire, Family family, bool add_path, Fault& fault) {
  std::vector<Nlri> list;
  list.reserve(wire.size() / (family == Family::ipv4 ? 4 : 10));
  net::ByteReader reader(wire);
  bool framed = true;
  while (framed && !reader.empty()) {
    Nlri nlri{.path_id = add_path ? reader.u32() : 0};
    if (family != Family::mapping) {
      framed =
          family == Family::ipv4 ? read_prefix(reader, nlri.ipv4) : read_prefix(reader, nlri.ipv6);
      list.push_back(nlri);
    } else if (!read_rule(reader, nlri)) {
      fault.raise(Outcome::treat_as_withdraw, "the lengths in a 4map6 NLRI do not agree");
    } else if (const auto lawful = net::MappingPrefix::make(nlri.ipv6); !lawful) {
      fault.raise(Outcome::treat_as_withdraw, fmt::format("{}: {}", nlri.ipv4, lawful.error()));
    } else {
      list.push_back(nlri);
    }
  }
  if (!framed || !reader.ok()) {
    fault.reset(Error::invalid_network_field, fmt::format("unreadable {} NLRI", name_of(family)));
    list.clear();
  }
  return list;
}

void write_nlri(net::Bytes& out, const Nlri& nlri, Family family, bool add_path) {
  if (add_path) net::ByteWriter(out).u32(nlri.path_id);
  if (family == Family::mapping) {
    const std::size_t size = 2 + octets_for(nlri.ipv6.length()) + octets_for(nlri.ipv4.length());
    out.push_back(static_cast<std::uint8_t>(8 * size));
  }
  if (family != Family::ipv4) write_prefix(out, nlri.ipv6);
  if (family != Family::ipv6) write_prefix(out, nlri.ipv4);
}

}  // namespace fourmap::control::bgp
