#include "control/bgp/wire/extension.hpp"

#include "control/bgp/wire/attribute_table.hpp"

namespace fourmap::control::bgp {
namespace {

constexpr std::uint16_t tunnel_value_size = 2;

}  // namespace

Result<Tunnel> Tunnel::read(const Attributes& attributes, const Numbers& numbers) {
  net::ByteReader list(attributes.find(Attribute::tunnel_encapsulation).value_or(net::ByteView{}));
  while (!list.empty()) {
    const std::uint16_t type = list.u16();
    const net::ByteView value = list.take(list.u16());
    if (type != numbers.tunnel_type) continue;
    if (value.size() != tunnel_value_size) {
      return fail("the 4map6 tunnel TLV has {} octets, not 2", value.size());
    }
    if (value[0] > std::to_underlying(net::Origin::external)) {
      return fail("unknown address origin type {}", value[0]);
    }
    if (value[1] > std::to_underlying(net::Forwarding::translation)) {
      return fail("unknown forwarding type {}", value[1]);
    }
    return Tunnel{static_cast<net::Origin>(value[0]), static_cast<net::Forwarding>(value[1])};
  }
  return fail("no 4map6 tunnel TLV (type {})", numbers.tunnel_type);
}

void Tunnel::write(Attributes& attributes, const Numbers& numbers) const {
  net::Bytes value;
  net::ByteWriter(value)
      .u16(numbers.tunnel_type)
      .u16(tunnel_value_size)
      .u8(std::to_underlying(origin))
      .u8(std::to_underlying(forwarding));
  attributes.set(Attribute::tunnel_encapsulation, value);
}

std::optional<AttrSet> AttrSet::read(const Attributes& outer) {
  const auto value = outer.find(Attribute::attr_set);
  if (!value) return std::nullopt;
  net::ByteReader reader(*value);
  const std::uint32_t origin_as = reader.u32();
  Fault checked_on_arrival;
  return AttrSet{origin_as, read_attributes(reader.rest(), {}, checked_on_arrival).attributes};
}

bool AttrSet::write(Attributes& outer) const {
  net::Bytes value;
  net::ByteWriter(value).u32(origin_as).bytes(attributes.wire());
  if (value.size() > extended_message_limit) return false;
  outer.set(Attribute::attr_set, value);
  return true;
}

}  // namespace fourmap::control::bgp
