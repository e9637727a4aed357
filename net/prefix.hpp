// Address prefixes that cannot have host bits set.
#pragma once

#include <variant>

#include "net/address.hpp"

namespace fourmap::net {

/// Ordered by address, then length, so that a prefix directly precedes all that it covers.
template <class Address>
class Prefix {
 public:
  constexpr Prefix() = default;

  /// Refuses host bits and lengths out of range. Text without a length is a single address.
  static Result<Prefix> parse(std::string_view text);
  static Result<Prefix> make(Address address, unsigned length);
  /// The prefix of `length` bits, at most `Address::bits`, that holds `address`.
  static constexpr Prefix containing(Address address, unsigned length) {
    return Prefix(address.masked(length), length);
  }

  [[nodiscard]] constexpr const Address& address() const { return address_; }
  [[nodiscard]] constexpr unsigned length() const { return length_; }
  [[nodiscard]] constexpr bool contains(const Address& address) const {
    return address.masked(length_) == address_;
  }
  /// True for an equal prefix too.
  [[nodiscard]] constexpr bool covers(const Prefix& other) const {
    return length_ <= other.length_ && contains(other.address_);
  }
  [[nodiscard]] std::string to_string() const;

  bool operator==(const Prefix&) const = default;
  constexpr std::strong_ordering operator<=>(const Prefix& other) const {
    if constexpr (std::same_as<Address, Ipv4Address>) {
      return (std::uint64_t{address_.value} << 8 | length_) <=>
             (std::uint64_t{other.address_.value} << 8 | other.length_);
    } else {
      return address_ != other.address_ ? address_ <=> other.address_ : length_ <=> other.length_;
    }
  }
  /// A scan asks for all of a B-tree node's cache lines at once, a binary search one after another.
  using absl_btree_prefer_linear_node_search = std::true_type;
  template <class H>
  friend H AbslHashValue(H state, const Prefix& prefix) {
    return H::combine(std::move(state), prefix.address_, prefix.length_);
  }

 private:
  constexpr Prefix(Address address, unsigned length)
      : address_(address), length_(static_cast<std::uint8_t>(length)) {}

  Address address_{};
  std::uint8_t length_ = 0;
};

using Ipv4Prefix = Prefix<Ipv4Address>;
using Ipv6Prefix = Prefix<Ipv6Address>;

struct IpPrefix : std::variant<Ipv4Prefix, Ipv6Prefix> {
  using variant::variant;

  static Result<IpPrefix> parse(std::string_view text);
  [[nodiscard]] const Ipv4Prefix* ipv4() const { return std::get_if<Ipv4Prefix>(this); }
  [[nodiscard]] const Ipv6Prefix* ipv6() const { return std::get_if<Ipv6Prefix>(this); }
  [[nodiscard]] std::string to_string() const;
};

}  // namespace fourmap::net
