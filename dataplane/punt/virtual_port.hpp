// The 4map6 virtual interface as a port: the host's own IPv4 traffic enters and leaves by it.
#pragma once

#include "dataplane/punt/punt_thread.hpp"

namespace fourmap::dataplane {

/// Any core carries a packet of this size, after translation or, but for 40 bytes, in a tunnel. It
/// is also the least with which Linux keeps IPv6 on an interface.
inline constexpr std::uint16_t virtual_interface_mtu = 1280;

class VirtualPort final : public Port {
 public:
  VirtualPort(PuntInterface& punt, const PuntThread& punt_thread, unsigned workers)
      : Port(punt.pool), punt_(punt), punt_thread_(punt_thread) {
    status_ = {.name = punt.tun.name,
               .driver = "tun",
               .checks_mac = false,
               .mtu = virtual_interface_mtu,
               .up = true,
               .rx_queues = 1,
               .tx_queues = workers};
  }

  std::size_t receive(unsigned /*queue*/, Packets packets) override {
    return punt_.from_host.pop(packets);
  }
  std::size_t transmit(unsigned /*queue*/, Packets packets) override {
    const std::size_t count = punt_.to_host.push(packets);
    punt_thread_.wake();
    return count;
  }
  [[nodiscard]] int wake_fd(unsigned /*queue*/) const override {
    return punt_.worker_wakeup.load()->fd();
  }
  void maintain(GracePeriods& /*grace_periods*/) override {}

 private:
  PuntInterface& punt_;
  const PuntThread& punt_thread_;
};

}  // namespace fourmap::dataplane
