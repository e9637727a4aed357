#include "control/bgp/wire/attributes.hpp"

#include <algorithm>
#include <array>
#include <utility>

#include "control/bgp/wire/attribute_table.hpp"

namespace fourmap::control::bgp {
namespace {

std::array<std::uint8_t, 4> octets_of(std::uint32_t number) {
  return std::bit_cast<std::array<std::uint8_t, 4>>(net::big_endian(number));
}

}  // namespace

RawAttribute RawAttribute::read(net::ByteReader& reader) {
  RawAttribute attribute{reader.u8(), static_cast<Attribute>(reader.u8())};
  const bool extended = (attribute.flags & flag::extended_length) != 0;
  attribute.value = reader.take(extended ? reader.u16() : reader.u8());
  return attribute;
}

void RawAttribute::write(net::Bytes& out) const {
  const bool extended = value.size() > 0xff;
  const unsigned kept = flags & (flag::optional | flag::transitive | flag::partial);
  out.push_back(static_cast<std::uint8_t>(kept | (extended ? flag::extended_length : 0)));
  out.push_back(std::to_underlying(type));
  if (extended) out.push_back(static_cast<std::uint8_t>(value.size() >> 8));
  out.push_back(static_cast<std::uint8_t>(value.size()));
  out.insert(out.end(), value.begin(), value.end());
}

Attributes Attributes::originated(RouteOrigin origin) {
  Attributes attributes;
  attributes.set(Attribute::origin, std::array{std::to_underlying(origin)});
  attributes.set(Attribute::as_path, {});
  return attributes;
}

Attributes::Place Attributes::place_of(Attribute type) const {
  // Each path needs this search many times, so it keeps to offsets.
  const std::uint8_t* const wire = wire_.data();
  std::ptrdiff_t begin = 0;
  const std::ptrdiff_t end = std::ssize(wire_);
  while (end - begin >= 3) {
    const auto found = static_cast<Attribute>(wire[begin + 1]);
    if (found > type) break;
    const bool extended = (wire[begin] & flag::extended_length) != 0;
    const std::ptrdiff_t value = begin + (extended ? 4 : 3);
    if (value > end) break;
    const std::uint16_t size =
        extended ? net::load<std::uint16_t>(wire + begin + 2) : wire[begin + 2];
    if (value + size > end) break;
    if (found == type) return {begin, value + size, net::ByteView(wire + value, size)};
    begin = value + size;
  }
  return {begin, begin};
}

std::optional<net::ByteView> Attributes::find(Attribute type) const { return place_of(type).value; }

std::optional<std::uint32_t> Attributes::number(Attribute type) const {
  const auto value = find(type);
  if (!value) return std::nullopt;
  std::uint32_t total = 0;
  for (const std::uint8_t octet : *value) total = total << 8 | octet;
  return total;
}

bool Attributes::lists(Attribute type, net::ByteView item) const {
  net::ByteReader reader(find(type).value_or(net::ByteView{}));
  while (!reader.empty()) {
    if (std::ranges::equal(reader.take(item.size()), item)) return true;
  }
  return false;
}

bool Attributes::lists(Attribute type, std::uint32_t item) const {
  return lists(type, octets_of(item));
}

AsPath Attributes::as_path() const {
  return AsPath(find(Attribute::as_path).value_or(net::ByteView{}));
}

void Attributes::set(const RawAttribute& attribute) {
  const Place place = place_of(attribute.type);
  wire_.erase(wire_.begin() + place.begin, wire_.begin() + place.end);
  const std::ptrdiff_t appended = std::ssize(wire_);
  attribute.write(wire_);
  std::rotate(wire_.begin() + place.begin, wire_.begin() + appended, wire_.end());
}

void Attributes::set(Attribute type, net::ByteView value) { set({flags_of(type), type, value}); }

void Attributes::set_number(Attribute type, std::uint32_t value) { set(type, octets_of(value)); }

void Attributes::add(Attribute type, net::ByteView item) {
  net::Bytes list;
  net::ByteWriter(list).bytes(item).bytes(find(type).value_or(net::ByteView{}));
  set(type, list);
}

void Attributes::add(Attribute type, std::uint32_t item) { add(type, octets_of(item)); }

void Attributes::erase(Attribute type) {
  const Place place = place_of(type);
  wire_.erase(wire_.begin() + place.begin, wire_.begin() + place.end);
}

}  // namespace fourmap::control::bgp
