// AS_PATH values. Inside the speaker they are always in the four-octet wire form (RFC 6793).
#pragma once

#include <optional>
#include <string>

#include "net/bytes.hpp"

namespace fourmap::control::bgp {

/// A view of a well-formed path.
class AsPath {
 public:
  AsPath() = default;
  explicit AsPath(net::ByteView wire) : wire_(wire) {}

  /// RFC 7606 section 7.2, for numbers of `width` octets. AS 0 is malformed too (RFC 7607), as are
  /// the segments of a confederation, since we are in none (RFC 5065 section 5).
  static bool well_formed(net::ByteView wire, std::size_t width);
  /// Reads a well-formed two-octet path, with the help of its AS4_PATH (RFC 6793 section 4.2.3).
  static net::Bytes from_two_octets(net::ByteView wire, AsPath as4_path);

  [[nodiscard]] bool empty() const { return wire_.empty(); }
  /// A set counts as one (RFC 4271 section 9.1.2.2).
  [[nodiscard]] std::size_t length() const;
  [[nodiscard]] bool contains(std::uint32_t asn) const;
  /// The first and the last AS; empty if the path is, or has a set there.
  [[nodiscard]] std::optional<std::uint32_t> neighbour() const;
  [[nodiscard]] std::optional<std::uint32_t> origin() const;
  [[nodiscard]] bool needs_four_octets() const;

  [[nodiscard]] net::Bytes followed_by(AsPath tail) const;
  [[nodiscard]] net::Bytes prepended(std::uint32_t asn) const;
  [[nodiscard]] net::Bytes in_two_octets() const;
  [[nodiscard]] net::ByteView wire() const { return wire_; }
  /// `64500 64501 {64502,64503}`
  [[nodiscard]] std::string to_string() const;

 private:
  net::ByteView wire_;
};

}  // namespace fourmap::control::bgp
