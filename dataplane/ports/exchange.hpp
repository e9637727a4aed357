// The thread that reads and writes the TAP twins and the virtual interface, so that workers make no
// system call for a packet.
#pragma once

#include <thread>

#include "dataplane/ports/handover.hpp"
#include "dataplane/ports/tun.hpp"

namespace fourmap::dataplane {

/// An interface to Linux, and the packets on their way to and from it. All are Ethernet frames.
struct Twin {
  Twin(Tun interface, rte_mempool* buffers, const Bell& bell)
      : tun(std::move(interface)), pool(buffers), worker_bell(bell) {}

  Tun tun;
  rte_mempool* pool;
  const Bell& worker_bell;  ///< Of the worker that empties `from_host`.

  PacketRing urgent_to_host{256};  ///< Routing protocols, which go first.
  PacketRing to_host{512};
  PacketRing from_host{512};

  SharedCount written;
  SharedCount read;
  std::atomic<std::uint64_t> dropped;
};

class Exchange {
 public:
  /// The twins must outlive it.
  explicit Exchange(std::vector<Twin*> twins);
  ~Exchange();

  /// After packets were pushed to a twin.
  void wake() const { bell_.ring(); }

 private:
  void run(const std::stop_token& stop);

  std::vector<Twin*> twins_;
  Bell bell_;
  std::jthread thread_;
};

}  // namespace fourmap::dataplane
