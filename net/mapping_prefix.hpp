// IPv4-embedded IPv6 addresses (RFC 6052).
#pragma once

#include "net/prefix.hpp"

namespace fourmap::net {

/// An IPv6 prefix in which IPv4 addresses can be embedded.
class MappingPrefix {
 public:
  static constexpr std::array<std::uint8_t, 6> lengths{32, 40, 48, 56, 64, 96};

  static Result<MappingPrefix> parse(std::string_view text);
  static Result<MappingPrefix> make(const Ipv6Prefix& prefix);
  /// 64:ff9b::/96
  static MappingPrefix well_known() {
    return MappingPrefix(Ipv6Prefix::containing({{0x00, 0x64, 0xff, 0x9b}}, 96));
  }

  /// Where the four IPv4 octets lie behind a prefix of `length` bits. Octet 8 is skipped.
  static constexpr std::array<std::uint8_t, 4> octet_positions(unsigned length) {
    std::array<std::uint8_t, 4> positions{};
    auto at = static_cast<std::uint8_t>(length / 8);
    for (auto& position : positions) {
      if (at == 8) ++at;
      position = at++;
    }
    return positions;
  }
  /// Ignores octet 8 and the suffix, as section 2.2 asks of a receiver.
  static Ipv4Address extract(const Ipv6Address& address, unsigned length);

  [[nodiscard]] Ipv6Address embed(Ipv4Address address) const;
  [[nodiscard]] const Ipv6Prefix& prefix() const { return prefix_; }
  [[nodiscard]] unsigned length() const { return prefix_.length(); }
  [[nodiscard]] std::string to_string() const { return prefix_.to_string(); }

  auto operator<=>(const MappingPrefix&) const = default;
  template <class H>
  friend H AbslHashValue(H state, const MappingPrefix& prefix) {
    return H::combine(std::move(state), prefix.prefix_);
  }

 private:
  explicit MappingPrefix(const Ipv6Prefix& prefix) : prefix_(prefix) {}

  Ipv6Prefix prefix_;
};

}  // namespace fourmap::net
