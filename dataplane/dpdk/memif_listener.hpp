// Closes the socket on which DPDK's memif driver listens, once its last device has gone.
//
// The driver of DPDK 22.11 frees what it knows of that socket, but leaves it open and leaves its
// handler registered. The address then stays taken, and the next peer that connects has the handler
// run on freed memory. The handler is private to the driver, and DPDK removes none that it is not
// shown. So this program has a `rte_intr_callback_register` of its own, which notes what a probe
// registers.
#pragma once

#include <sys/types.h>

#include <functional>
#include <memory>
#include <string>

struct rte_intr_handle;

namespace fourmap::dataplane {

/// One thread at a time may use this class.
class MemifListener {
 public:
  struct Registration {
    const rte_intr_handle* handle = nullptr;
    void (*handler)(void*) = nullptr;
    void* argument = nullptr;
  };

  /// Calls `probe`, which says whether it has made a device on the socket. Returns that socket's
  /// listener, which its devices share, or null.
  static std::shared_ptr<MemifListener> of_probe(const std::string& socket,
                                                 const std::function<bool()>& probe);
  explicit MemifListener(const Registration& registration);
  MemifListener(const MemifListener&) = delete;
  MemifListener& operator=(const MemifListener&) = delete;
  /// After the last device was closed. A driver that has closed the socket itself does no harm.
  ~MemifListener();

  /// Before the last device is closed.
  void stop_accepting() const;

 private:
  Registration registration_;
  int fd_;
  ino_t inode_;
};

}  // namespace fourmap::dataplane
