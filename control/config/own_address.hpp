// Checks the addresses that the PE sends from, or names as a next hop.
#pragma once

#include "control/config/section.hpp"
#include "net/address.hpp"

namespace fourmap::control::config {

/// How far a packet can take an address.
enum class Scope : std::uint8_t { none, host, link, global };

/// Why no packet can take `address` as far as `needed`, if none can.
std::optional<std::string> why_unusable(const net::IpAddress& address, Scope needed);

/// The scope that an address of ours needs in order to reach `peer`.
Scope scope_towards(const net::IpAddress& peer);

template <class Address>
Address own_address(const Value& value, Scope needed = Scope::global) {
  const auto address = value.as<Address>();
  if (const auto cause = why_unusable(address, needed)) value.refuse(*cause);
  return address;
}

}  // namespace fourmap::control::config
