#include "net/address.hpp"

#include <arpa/inet.h>

#include <algorithm>

#include "net/number.hpp"

namespace fourmap::net {
namespace {

bool parse_address(int family, std::string_view text, std::uint8_t* out) {
  // inet_pton would stop at a NUL and accept what came before it.
  return !text.contains('\0') && inet_pton(family, std::string(text).c_str(), out) == 1;
}

}  // namespace

Result<Ipv4Address> Ipv4Address::parse(std::string_view text) {
  std::array<std::uint8_t, 4> octets{};
  if (!parse_address(AF_INET, trim(text), octets.data())) {
    return fail("'{}' is not an IPv4 address", printable(text));
  }
  return from_bytes(octets);
}

Ipv4Address Ipv4Address::from_bytes(ByteView octets) {
  return {load<std::uint32_t>(Ipv6Address::from_bytes(octets).bytes.data())};
}

std::string Ipv4Address::to_string() const { return fmt::format("{}", fmt::join(to_bytes(), ".")); }

Result<Ipv6Address> Ipv6Address::parse(std::string_view text) {
  Ipv6Address address;
  if (!parse_address(AF_INET6, trim(text), address.bytes.data())) {
    return fail("'{}' is not an IPv6 address", printable(text));
  }
  return address;
}

Ipv6Address Ipv6Address::from_bytes(ByteView octets) {
  Ipv6Address address;
  std::copy_n(octets.begin(), std::min(octets.size(), address.bytes.size()), address.bytes.begin());
  return address;
}

std::string Ipv6Address::to_string() const {
  std::array<char, INET6_ADDRSTRLEN> text{};
  return inet_ntop(AF_INET6, bytes.data(), text.data(), text.size());
}

Result<IpAddress> IpAddress::parse(std::string_view text) {
  if (const auto address = Ipv4Address::parse(text)) return IpAddress{*address};
  if (const auto address = Ipv6Address::parse(text)) return IpAddress{*address};
  return fail("'{}' is not an IP address", printable(text));
}

std::string IpAddress::to_string() const {
  return ipv4() != nullptr ? ipv4()->to_string() : ipv6()->to_string();
}

Result<Endpoint> Endpoint::parse(std::string_view text) {
  text = trim(text);
  const std::size_t colon = text.rfind(':');
  const auto port = parse_number<std::uint16_t>(text.substr(colon + 1));
  if (colon == std::string_view::npos || !port) {
    return fail("'{}' does not end in a port from 0 to 65535, as in 192.0.2.1:8324",
                printable(text));
  }
  std::string_view host = text.substr(0, colon);
  if (host.starts_with('[') && host.ends_with(']')) {
    host = host.substr(1, host.size() - 2);
    if (const auto address = Ipv6Address::parse(host.substr(0, host.find('%'))); !address) {
      return std::unexpected(address.error());
    }
  } else if (host.contains(':')) {
    return fail("'{}': put an IPv6 address in brackets, as in [2001:db8::1]:8324", printable(text));
  }
  if (host.empty() || !std::ranges::all_of(host, [](char c) { return c > ' ' && c <= '~'; })) {
    return fail("'{}' does not start with an address or a host name", printable(text));
  }
  return Endpoint{std::string(host), *port};
}

std::string Endpoint::to_string() const {
  return host.contains(':') ? fmt::format("[{}]:{}", host, port) : fmt::format("{}:{}", host, port);
}

Result<MacAddress> MacAddress::parse(std::string_view text) {
  text = trim(text);
  MacAddress address;
  bool good = text.size() == 17;
  for (std::size_t i = 0; good && i < address.bytes.size(); ++i) {
    const auto octet = parse_number<std::uint8_t>(text.substr(3 * i, 2), 16);
    address.bytes[i] = octet.value_or(0);
    good = octet && (i == 0 || text[3 * i - 1] == ':' || text[3 * i - 1] == '-');
  }
  if (!good) return fail("'{}' is not a MAC address such as 02:00:00:00:00:01", printable(text));
  return address;
}

std::string MacAddress::to_string() const { return fmt::format("{:02x}", fmt::join(bytes, ":")); }

}  // namespace fourmap::net
