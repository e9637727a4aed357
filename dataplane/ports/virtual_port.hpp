// The 4map6 virtual interface as a port: the host's own IPv4 traffic enters and leaves by it.
#pragma once

#include "dataplane/ports/exchange.hpp"

namespace fourmap::dataplane {

/// Any core carries a packet of this size, after translation or, but for 40 bytes, in a tunnel. It
/// is also the least with which Linux keeps IPv6 on an interface.
inline constexpr std::uint16_t virtual_interface_mtu = 1280;

class VirtualPort final : public Port {
 public:
  VirtualPort(Twin& twin, const Exchange& exchange, unsigned workers)
      : Port(twin.pool), twin_(twin), exchange_(exchange) {
    status_ = {.name = twin.tun.name,
               .driver = "tun",
               .checks_mac = false,
               .mtu = virtual_interface_mtu,
               .up = true,
               .rx_queues = 1,
               .tx_queues = workers};
  }

  std::size_t receive(unsigned /*queue*/, Packets packets) override {
    return twin_.from_host.pop(packets);
  }
  std::size_t transmit(unsigned /*queue*/, Packets packets) override {
    const std::size_t count = twin_.to_host.push(packets);
    exchange_.wake();
    return count;
  }
  [[nodiscard]] int wake_fd(unsigned /*queue*/) const override { return twin_.worker_bell.fd(); }
  void maintain(const WaitForWorkers& /*wait*/) override {}

 private:
  Twin& twin_;
  const Exchange& exchange_;
};

}  // namespace fourmap::dataplane
