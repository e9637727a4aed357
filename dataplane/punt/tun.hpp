// The interfaces through which we exchange packets with Linux. A TAP interface outlasts the
// process, without carrier, so that its addresses and routes survive a restart. A TUN interface
// ends with the process, and takes our routes with it.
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
  bool is_new = false;  ///< `open` has made it.

  /// With a MAC address it is a TAP, and carries frames. Without, it carries bare IP packets.
  static Result<Tun> open(const std::string& name, const std::optional<net::MacAddress>& mac,
                          unsigned mtu);
  /// One that another process has made, and shares with us.
  static Tun inherit(io::Fd fd, const std::string& name, bool ethernet);
  void set_carrier(bool up) const;
  /// A TAP interface then ends with its descriptor too.
  void end_on_close() const;
};

}  // namespace fourmap::dataplane
