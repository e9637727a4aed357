// What a port's options mean for a DPDK device: its arguments, queues, MTU and offloads.
#pragma once

#include "dataplane/ports/device.hpp"
#include "dataplane/ports/ethdev_port.hpp"
#include "dataplane/ports/rss.hpp"

namespace fourmap::dataplane {

struct Queues {
  unsigned rx = 0;
  unsigned tx = 0;
  RssGaps rss_gaps;
};

/// Adds the arguments that a virtual device needs and the user did not give.
DeviceString with_defaults(DeviceString device, const PortOptions& options);

/// True if its peer may leave checksums and segmentation to us.
bool takes_offloads(const DeviceString& device);

/// Makes a stopped device ready to start. `members` are those that a bond has now.
Result<Queues> configure_device(const Device& device, std::span<const Device* const> members,
                                const PortOptions& options, const EthdevContext& context);

}  // namespace fourmap::dataplane
