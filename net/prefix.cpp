#include "net/prefix.hpp"

#include "net/number.hpp"

namespace fourmap::net {

template <class Address>
Result<Prefix<Address>> Prefix<Address>::parse(std::string_view text) {
  text = trim(text);
  const std::size_t slash = text.find('/');
  const auto address = Address::parse(text.substr(0, slash));
  if (!address) return std::unexpected(address.error());
  if (slash == std::string_view::npos) return make(*address, Address::bits);

  const auto length = parse_number<unsigned>(trim(text.substr(slash + 1)));
  if (!length) {
    return fail("'{}' needs a prefix length from 0 to {} after the slash", printable(text),
                Address::bits);
  }
  return make(*address, *length);
}

template <class Address>
Result<Prefix<Address>> Prefix<Address>::make(Address address, unsigned length) {
  if (length > Address::bits) {
    return fail("{}/{} has a prefix length above {}", address, length, Address::bits);
  }
  const Prefix prefix = containing(address, length);
  if (prefix.address_ != address) {
    return fail("{}/{} has host bits set; the prefix that holds it is {}", address, length, prefix);
  }
  return prefix;
}

template <class Address>
std::string Prefix<Address>::to_string() const {
  return fmt::format("{}/{}", address_, length());
}

template class Prefix<Ipv4Address>;
template class Prefix<Ipv6Address>;

Result<IpPrefix> IpPrefix::parse(std::string_view text) {
  if (text.contains(':')) return Ipv6Prefix::parse(text);
  return Ipv4Prefix::parse(text);
}

std::string IpPrefix::to_string() const {
  return ipv4() != nullptr ? ipv4()->to_string() : ipv6()->to_string();
}

}  // namespace fourmap::net
