// Stands in for a port that is not open, so that it still has a name, and says why it is down.
#pragma once

#include <chrono>

#include "dataplane/api/interface.hpp"
#include "dataplane/ports/port.hpp"
#include "net/text.hpp"

namespace fourmap::dataplane {

/// It has no queues, and no worker knows of it.
class AbsentPort final : public Port {
 public:
  using Clock = std::chrono::steady_clock;

  /// It wants to be opened from `retry` on. An AF_XDP port also waits for its interface's link,
  /// since whoever makes an interface sets its MTU and queues before that.
  AbsentPort(const PortOptions& options, std::string fault, Clock::time_point retry)
      : Port(nullptr), retry_(retry) {
    status_ = {.name = options.name,
               .interface = options.interface,
               .mtu = options.mtu,
               .fault = std::move(fault)};
  }

  static std::string no_interface(const std::string& name) {
    return fmt::format("there is no interface \"{}\"", net::printable(name));
  }

  std::size_t receive(unsigned /*queue*/, Packets /*packets*/) override { return 0; }
  std::size_t transmit(unsigned /*queue*/, Packets /*packets*/) override { return 0; }

  void maintain(GracePeriods& /*grace_periods*/) override {
    if (status_.interface.empty()) return;
    const auto link = find_link(status_.interface);
    has_link_ = link && link->up;
    if (!link) status_.fault = no_interface(status_.interface);
    if (link && status_.fault == no_interface(status_.interface)) status_.fault.clear();
  }
  [[nodiscard]] bool wants_reopening() const override {
    return Clock::now() >= retry_ && (status_.interface.empty() || has_link_);
  }

 private:
  Clock::time_point retry_;
  bool has_link_ = false;
};

}  // namespace fourmap::dataplane
