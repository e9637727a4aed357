// The interfaces through which we exchange packets with Linux. Each one, with its addresses and
// routes, ends with the process, unless the operator made it beforehand with `ip tuntap`.
#pragma once

#include <optional>

#include "io/fd.hpp"
#include "net/address.hpp"

namespace fourmap::dataplane {

struct Tun {
  io::Fd fd;
  std::string name;
  unsigned index = 0;
  bool ethernet = false;

  /// With a MAC address it is a TAP, and carries frames. Without, it carries bare IP packets.
  static Result<Tun> open(const std::string& name, const std::optional<net::MacAddress>& mac,
                          unsigned mtu);
  void set_carrier(bool up) const;
};

}  // namespace fourmap::dataplane
