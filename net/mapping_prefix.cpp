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

MappingPrefix MappingPrefix::well_known() {
  return MappingPrefix(Ipv6Prefix::containing({{0x00, 0x64, 0xff, 0x9b}}, 96));
}

Ipv4Address MappingPrefix::extract(const Ipv6Address& address, unsigned length) {
  Ipv4Address out;
  for (const auto at : octet_positions(length)) out.value = out.value << 8 | address.bytes[at];
  return out;
}

Ipv6Address MappingPrefix::embed(Ipv4Address address) const {
  Ipv6Address out = prefix_.address();
  const auto positions = octet_positions(length());
  const auto octets = address.to_bytes();
  for (std::size_t i = 0; i < octets.size(); ++i) out.bytes[positions[i]] = octets[i];
  return out;
}

}  // namespace fourmap::net
