// Sets of IP addresses and AS numbers (RFC 3779).
#pragma once

#include <optional>
#include <vector>

#include "net/prefix.hpp"

namespace fourmap::validation {

enum class Family : std::uint8_t { ipv4, ipv6, as };
inline constexpr std::array families{Family::ipv4, Family::ipv6, Family::as};

/// Addresses or AS numbers from `first` to `last`, both included.
struct Range {
  using Number = unsigned __int128;

  Family family = Family::ipv4;
  Number first = 0;
  Number last = 0;

  static Range of(const net::IpPrefix& prefix);
  /// Between two addresses in network order.
  static Range of(Family family, net::ByteView first, net::ByteView last);
  /// `192.0.2.0/24`, `2001:db8::/32`, `192.0.2.1-192.0.2.9`, `AS64496` or `AS64496-AS64511`.
  static Result<Range> parse(std::string_view text);

  /// An address of this family in network order.
  [[nodiscard]] net::Bytes octets(Number address) const;
  [[nodiscard]] std::string to_string() const;
  auto operator<=>(const Range&) const = default;
};

/// `AS64496` or `64496`.
Result<std::uint32_t> parse_asn(std::string_view text);

class Resources {
 public:
  Resources() = default;
  /// The ranges may come in any order, and overlap or touch.
  explicit Resources(std::vector<Range> ranges);
  static Resources all_inherited();

  void inherit(Family family) { inherited_.at(static_cast<std::size_t>(family)) = true; }
  [[nodiscard]] bool inherits(Family family) const {
    return inherited_.at(static_cast<std::size_t>(family));
  }
  [[nodiscard]] bool inherits_any() const { return inherited_ != decltype(inherited_){}; }
  /// Whether the family is listed or inherited.
  [[nodiscard]] bool mentions(Family family) const;

  /// Sorted and merged, as a certificate must list them.
  [[nodiscard]] const std::vector<Range>& ranges() const { return ranges_; }
  [[nodiscard]] bool contains(const Range& range) const;
  /// The first range that `holder` does not hold.
  [[nodiscard]] std::optional<Range> first_outside(const Resources& holder) const;
  /// With the issuer's ranges in place of each `inherit`.
  [[nodiscard]] Resources resolved(const Resources& issuer) const;
  [[nodiscard]] std::vector<std::string> to_strings() const;

 private:
  std::vector<Range> ranges_;
  std::array<bool, families.size()> inherited_{};
};

}  // namespace fourmap::validation
