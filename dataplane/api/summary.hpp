// What a frame says about itself, for people and filters.
#pragma once

#include <optional>

#include "net/address.hpp"

namespace fourmap::dataplane {

struct Summary {
  net::MacAddress destination_mac;
  net::MacAddress source_mac;
  std::uint16_t vlan = 0;  ///< Of the outer tag.
  std::uint16_t ether_type = 0;
  /// Empty unless there is a whole IP header, however damaged the rest is.
  std::optional<net::IpAddress> source;
  std::optional<net::IpAddress> destination;
  std::uint8_t protocol = 0;
  /// Of TCP or UDP, also inside a tunnel.
  std::optional<std::array<std::uint16_t, 2>> ports;

  static Summary of(net::ByteView frame);
};

}  // namespace fourmap::dataplane
