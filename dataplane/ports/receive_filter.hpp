// Which frames a device lets through to the workers.
#pragma once

#include "dataplane/ports/device.hpp"

namespace fourmap::dataplane {

struct ReceiveFilter {
  std::optional<net::MacAddress> mac;  ///< Becomes the device's own, if it can.
  bool promiscuous = false;
  bool multicast = false;
  /// For a device that will not pass all multicast.
  std::vector<net::MacAddress> groups;

  bool operator==(const ReceiveFilter&) const = default;
};

struct FilterOutcome {
  bool needs_groups = false;  ///< Apply it again when they change.
  std::string trouble;        ///< What the device will not receive.
};

/// virtio drops tagged frames unless it is promiscuous, or has been told each VLAN.
bool hides_vlans(const Device& device);

/// May wait for the device's firmware.
FilterOutcome apply_filter(const Device& device, const ReceiveFilter& filter);

}  // namespace fourmap::dataplane
