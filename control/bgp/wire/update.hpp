// UPDATE (RFC 4271 section 4.3, RFC 4760), with the error handling of RFC 7606.
#pragma once

#include "control/bgp/wire/extension.hpp"
#include "control/bgp/wire/nlri.hpp"

namespace fourmap::control::bgp {

struct Routes {
  Family family = Family::ipv4;
  std::vector<Nlri> nlri;
  net::IpAddress next_hop;  ///< Of announced routes.
  /// The address that may follow a global IPv6 one (RFC 2545 section 3). It is only read.
  std::optional<net::Ipv6Address> link_local;
};

struct Update {
  std::vector<Routes> withdrawn;
  std::vector<Routes> announced;
  Attributes attributes;
  Tunnel tunnel;  ///< Of announced mapping rules.
  std::optional<Family> end_of_rib;
  Fault fault;

  /// Routes of families that `dialect` lacks are passed over.
  static Update decode(net::ByteView body, const Dialect& dialect);
  /// Makes every announced route a withdrawn one.
  void treat_as_withdraw(std::string why);
};

/// Whether it is a KEEPALIVE, or an UPDATE that announces nothing. It is not checked further.
[[nodiscard]] bool only_withdraws(const Message& message);

/// Whether a message has room for one route beside these attributes.
[[nodiscard]] bool fits(const Attributes& attributes, const Dialect& dialect);

/// These append as many messages as the routes need, and return their number.
std::size_t encode_announcements(net::Bytes& out, const Routes& routes,
                                 const Attributes& attributes, const Dialect& dialect);
std::size_t encode_withdrawals(net::Bytes& out, const Routes& routes, const Dialect& dialect);

/// RFC 4724 section 2.
void encode_end_of_rib(net::Bytes& out, Family family, const Dialect& dialect);

}  // namespace fourmap::control::bgp
