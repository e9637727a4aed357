// A set of path attributes, kept as it goes on the wire: compact, and cheap to compare and send.
#pragma once

#include <optional>

#include "control/bgp/wire/as_path.hpp"

namespace fourmap::control::bgp {

enum class Attribute : std::uint8_t {
  origin = 1,
  as_path = 2,
  next_hop = 3,
  med = 4,
  local_pref = 5,
  atomic_aggregate = 6,
  aggregator = 7,
  communities = 8,
  originator_id = 9,
  cluster_list = 10,
  mp_reach = 14,
  mp_unreach = 15,
  extended_communities = 16,
  as4_path = 17,
  as4_aggregator = 18,
  tunnel_encapsulation = 23,
  ipv6_extended_communities = 25,
  large_communities = 32,
  attr_set = 128,
};

namespace flag {
inline constexpr std::uint8_t optional = 0x80;
inline constexpr std::uint8_t transitive = 0x40;
inline constexpr std::uint8_t partial = 0x20;
inline constexpr std::uint8_t extended_length = 0x10;
}  // namespace flag

/// The values of ORIGIN.
enum class RouteOrigin : std::uint8_t { igp, egp, incomplete };

/// One attribute as it was written.
struct RawAttribute {
  std::uint8_t flags = 0;
  Attribute type = Attribute::origin;
  net::ByteView value;

  /// `reader.ok()` tells whether it was all there.
  static RawAttribute read(net::ByteReader& reader);
  /// Chooses the shortest length field.
  void write(net::Bytes& out) const;
};

/// Well-formed attributes in order of type, with four-octet AS numbers. The next hop and the
/// multiprotocol attributes are not among them.
class Attributes {
 public:
  /// Those of a route that starts here: an ORIGIN and an empty path.
  static Attributes originated(RouteOrigin origin);

  [[nodiscard]] std::optional<net::ByteView> find(Attribute type) const;
  /// The value of an attribute of one to four octets.
  [[nodiscard]] std::optional<std::uint32_t> number(Attribute type) const;
  /// Whether a list, such as the communities, holds `item`.
  [[nodiscard]] bool lists(Attribute type, net::ByteView item) const;
  [[nodiscard]] bool lists(Attribute type, std::uint32_t item) const;
  [[nodiscard]] AsPath as_path() const;

  /// `attribute.value` must not point into this set.
  void set(const RawAttribute& attribute);
  /// With the flags that its specification gives the type.
  void set(Attribute type, net::ByteView value);
  void set_number(Attribute type, std::uint32_t value);
  /// Puts `item` at the front of a list.
  void add(Attribute type, net::ByteView item);
  void add(Attribute type, std::uint32_t item);
  void erase(Attribute type);

  void reserve(std::size_t size) { wire_.reserve(size); }
  [[nodiscard]] net::ByteView wire() const { return wire_; }

  bool operator==(const Attributes&) const = default;
  template <class H>
  friend H AbslHashValue(H state, const Attributes& attributes) {
    return H::combine(std::move(state), attributes.wire_);
  }

 private:
  struct Place {
    std::ptrdiff_t begin = 0;
    std::ptrdiff_t end = 0;
    std::optional<net::ByteView> value;
  };
  /// Where `type` is, or would be.
  [[nodiscard]] Place place_of(Attribute type) const;

  net::Bytes wire_;
};

}  // namespace fourmap::control::bgp
