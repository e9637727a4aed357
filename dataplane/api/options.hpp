// The ports and threads of the data plane. `port_changes.hpp` says how they change while it runs.
#pragma once

#include <algorithm>
#include <chrono>
#include <optional>
#include <string>
#include <vector>

#include "dataplane/api/settings.hpp"
#include "net/address.hpp"

namespace fourmap::dataplane {

enum class XdpMode : std::uint8_t {
  automatic,  ///< The best that the driver has.
  copy,       ///< In the driver, but without zero-copy.
  generic,    ///< In the kernel's common code, which works on any interface.
};

/// Has either an `interface` or a `device`.
struct PortOptions {
  std::string name;
  std::string interface;  ///< A Linux interface, shared with Linux through AF_XDP.
  XdpMode xdp_mode = XdpMode::automatic;

  std::string device;                ///< A DPDK device string.
  std::vector<std::string> members;  ///< Those of a `net_bonding` device.
  std::string tap;                   ///< The name of the device's TAP interface, if it has one.
  std::optional<net::MacAddress> mac;
  std::uint16_t mtu = 1500;
  unsigned queues = 0;  ///< 0 leaves it to the kind of device.

  unsigned descriptors = 1024;  ///< In each queue; a power of two.
  /// Workers pass each other the traffic that the device does not spread over them.
  bool software_rss = true;

  /// By which tables and circuits name it. It stays when other ports come and go.
  PortId number = 0;

  std::string socket_group;  ///< Whose members may connect to the device's socket.

  bool operator==(const PortOptions&) const = default;
};

enum class Poll : std::uint8_t { adaptive, always };

/// What the process began with, and later options inherit.
struct Origins {
  /// The pools have buffers for the caches of so many workers, for each that there was at start.
  static constexpr unsigned growth_of_workers = 4;

  unsigned workers = 1;
  bool pci = false;           ///< DPDK has its PCI bus.
  PortId virtual_number = 0;  ///< Of the virtual interface, if there is one.

  bool operator==(const Origins&) const = default;
};

struct Options {
  static constexpr unsigned max_workers = 64;

  std::vector<PortOptions> ports;
  /// The name of the 4map6 virtual interface, in which Linux replaces `%d`. Empty for none.
  std::string virtual_interface;

  unsigned workers = 1;
  std::vector<unsigned> cores;  ///< One for each worker, or none to leave it to the scheduler.
  Poll poll = Poll::adaptive;
  /// The longest that an idle worker sleeps if one of its ports cannot wake it.
  std::chrono::microseconds max_sleep{4000};
  std::optional<bool> hugepages;  ///< By default, if a port is a PCI device.
  /// Packets a second that each worker hands each TAP interface, and as many again of routing
  /// protocols.
  unsigned host_rate = 50'000;
  bool telemetry = false;
  std::vector<std::string> eal_arguments;
  Origins at_start;

  [[nodiscard]] unsigned most_workers() const {
    return std::min(at_start.workers * Origins::growth_of_workers, max_workers);
  }

  bool operator==(const Options&) const = default;
};

}  // namespace fourmap::dataplane
