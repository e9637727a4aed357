// Questions to Linux about one of its interfaces, in this process's network namespace.
#pragma once

#include <map>
#include <optional>
#include <string>

#include "net/address.hpp"

struct ifreq;

namespace fourmap::dataplane {

struct Interface {
  unsigned index = 0;
  bool ethernet = false;
  bool up = false;  ///< With carrier.
  unsigned mtu = 0;
  net::MacAddress mac;
  std::string driver;
  std::string bus_address;  ///< For a bond, that of a member.
  unsigned rx_queues = 1;
  /// Those that get traffic. A bond has many queues, and uses as many as a member has.
  unsigned fed_queues = 1;
  unsigned rx_descriptors = 0;  ///< In each of the device's receive rings; 0 if it does not tell.
  /// An IOMMU may give neighbouring pages addresses that are far apart.
  bool translates_dma = false;
};

/// Above this, drivers spread a frame over several pages.
inline constexpr unsigned one_page_mtu = 3000;

std::optional<Interface> find_interface(const std::string& name);
/// Without what only the driver knows. Asking that waits for all of Linux's changes to routes.
std::optional<Interface> find_link(const std::string& name);
bool has_carrier(const std::string& name);
/// Sets `errno` if it fails.
bool set_interface_mac(const std::string& name, const net::MacAddress& mac);
/// True if Linux routes IPv4 that arrives on the interface, or is set to do so on all.
bool forwards_ipv4(const std::string& name);

/// The offloads that concern us, by the names that `ethtool -K` takes, and whether each is on.
std::map<std::string, bool> offloads(const std::string& name);
/// The index of a veth's other end, which may be in another namespace.
std::optional<unsigned> veth_peer(const std::string& name);

/// One of the SIOC* requests. Sets `errno` if it fails.
bool interface_request(const std::string& name, unsigned long code, ifreq& request);

}  // namespace fourmap::dataplane
