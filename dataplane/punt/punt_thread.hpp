// The thread that reads and writes the TAP interfaces and the virtual interface, so that workers
// make no system call for a packet.
#pragma once

#include <thread>

#include "dataplane/punt/packet_ring.hpp"
#include "dataplane/punt/tun.hpp"

namespace fourmap::dataplane {

/// An interface to Linux, and the packets on their way to and from it. All are Ethernet frames.
struct PuntInterface {
  PuntInterface(Tun interface, rte_mempool* buffers, const WakeupFd& wakeup)
      : tun(std::move(interface)), pool(buffers), worker_wakeup(wakeup) {}

  Tun tun;
  rte_mempool* pool;
  const WakeupFd& worker_wakeup;  ///< Of the worker that empties `from_host`.

  PacketRing control_to_host{256};  ///< Routing protocols, which go first.
  PacketRing to_host{512};
  PacketRing from_host{512};

  SharedCount written;
  SharedCount read;
  std::atomic<std::uint64_t> dropped;
};

class PuntThread {
 public:
  /// The interfaces must outlive it.
  explicit PuntThread(std::vector<PuntInterface*> punts);
  ~PuntThread();

  /// After packets were pushed to an interface.
  void wake() const { wakeup_.signal(); }

 private:
  void run(const std::stop_token& stop);

  std::vector<PuntInterface*> punts_;
  WakeupFd wakeup_;
  std::jthread thread_;
};

}  // namespace fourmap::dataplane
