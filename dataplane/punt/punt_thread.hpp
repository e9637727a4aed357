// This folder is the punt path: packets between the workers and Linux, through the TAP interfaces
// of device ports and the virtual interface. It owns those interfaces and the rings to and from
// them.
//
// Workers only push and pop the rings. One thread of its own reads and writes the interfaces, so
// that no worker makes a system call for each packet.
#pragma once

#include <thread>

#include "dataplane/punt/packet_ring.hpp"
#include "dataplane/punt/tun.hpp"

namespace fourmap::dataplane {

/// An interface to Linux, and the packets on their way to and from it. All are Ethernet frames.
struct PuntInterface {
  PuntInterface(Tun interface, rte_mempool* buffers) : tun(std::move(interface)), pool(buffers) {}

  Tun tun;
  rte_mempool* pool;
  /// Of the worker that empties `from_host`, which sets it. Null until there is one.
  std::atomic<const WakeupFd*> worker_wakeup;

  PacketRing control_to_host{512};  ///< Routing protocols, which go first.
  PacketRing to_host{512};
  PacketRing from_host{512};

  SharedCount written;
  SharedCount read;
  std::atomic<std::uint64_t> dropped;
};

class PuntThread {
 public:
  explicit PuntThread(bool reading);
  ~PuntThread();

  /// On return it uses no others. They must last until the next call. For one thread at a time.
  void set_interfaces(std::vector<PuntInterface*> punts);

  /// After packets were pushed to an interface.
  void wake() const { wakeup_.signal(); }
  /// While it does not read, Linux's packets wait in the interfaces, for us or for a successor.
  void set_reading(bool reading) {
    reading_ = reading;
    wake();
  }

 private:
  void run(const std::stop_token& stop);

  std::vector<PuntInterface*> punts_;
  std::vector<PuntInterface*> offered_;
  std::atomic<bool> has_offer_;
  std::atomic<bool> reading_;
  WakeupFd wakeup_;
  std::jthread thread_;
};

}  // namespace fourmap::dataplane
