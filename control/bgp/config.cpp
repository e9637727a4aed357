#include "control/bgp/config.hpp"

#include <net/if.h>

#include "net/try.hpp"

namespace fourmap::control::bgp {

Result<ScopedAddress> ScopedAddress::parse(std::string_view text) {
  const std::size_t percent = text.find('%');
  const net::IpAddress address = TRY(net::IpAddress::parse(text.substr(0, percent)));
  const bool scoped = percent != std::string_view::npos;
  if (scoped && !is_link_local(address))
    return fail("only a link-local address takes an interface");
  if (!is_link_local(address)) return ScopedAddress{address};
  const std::string interface(scoped ? text.substr(percent + 1) : "");
  if (interface.empty() || interface.size() >= IFNAMSIZ || net::printable(interface) != interface ||
      interface.find_first_of(" /%") != std::string::npos) {
    return fail("a link-local address needs the name of its interface, as in {}%eth2", address);
  }
  return ScopedAddress{address, interface};
}

std::string ScopedAddress::to_string() const {
  return interface.empty() ? address.to_string() : fmt::format("{}%{}", address, interface);
}

}  // namespace fourmap::control::bgp
