#include "net/mapping_prefix.hpp"

#include <algorithm>

namespace fourmap::net {

Result<MappingPrefix> MappingPrefix::parse(std::string_view text) {
  const auto prefix = Ipv6Prefix::parse(text);
  if (!prefix) return std::unexpected(prefix.error());
  return make(*prefix);
}

Result<MappingPrefix> MappingPrefix::make(const Ipv6Prefix& prefix) {
  if (std::ranges::find(lengths, prefix.length()) == lengths.end()) {
    return fail("mapping prefix {} must have a length of 32, 40, 48, 56, 64 or 96 (RFC 6052)",
                prefix);
  }
  if (prefix.address().bytes[8] != 0) {
    return fail("mapping prefix {} must have bits 64 to 71 clear (RFC 6052 section 2.2)", prefix);
  }
  if (prefix.address().is_multicast() || prefix.address().is_link_local()) {
    return fail("mapping prefix {} must be neither multicast nor link-local", prefix);
  }
  return MappingPrefix(prefix);
}

// Up to /64, the address starts in the first half and goes on behind octet 8.

Ipv4Address MappingPrefix::extract(const Ipv6Address& address, unsigned length) {
  const Ipv6Address::Number number = address.number();
  const auto closed_up = number >> 64 << 56 | (std::uint64_t(number) << 8 >> 8);
  return {static_cast<std::uint32_t>(length == 96 ? number : closed_up >> (88 - length))};
}

Ipv6Address MappingPrefix::embed(Ipv4Address address) const {
  const auto closed_up = Ipv6Address::Number{address.value} << ((88 - length()) & 63);
  const auto opened = closed_up >> 56 << 64 | (std::uint64_t(closed_up) << 8 >> 8);
  return Ipv6Address::from_number(prefix_.address().number() |
                                  (length() == 96 ? address.value : opened));
}

}  // namespace fourmap::net
