// A port on a DPDK device: a NIC, a bond, memif, vhost-user, virtio-user, AF_PACKET or pcap.
#pragma once

#include "dataplane/ports/port.hpp"

namespace fourmap::dataplane {

struct EthdevContext {
  rte_mempool* pool = nullptr;
  bool only_pool = false;  ///< No buffer comes from any other.
  unsigned workers = 1;
};

/// A PCI device that cannot be had, or a client whose peer is not there, opens all the same. The
/// port is then down, and comes up by itself. A `handed` port is not opened until it is wanted.
Result<std::unique_ptr<Port>> open_ethdev_port(const PortOptions& options,
                                               const EthdevContext& context,
                                               const HandedPort* handed = nullptr);

}  // namespace fourmap::dataplane
