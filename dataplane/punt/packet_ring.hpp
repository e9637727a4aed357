// What threads use to hand each other packets: a ring, and an eventfd to wake the other side.
#pragma once

#include <memory>

#include "dataplane/ports/port.hpp"
#include "io/fd.hpp"

struct rte_ring;

namespace fourmap::dataplane {

/// Any thread may push, and one pops. Packets that are left in it are freed.
class PacketRing {
 public:
  explicit PacketRing(unsigned capacity);
  ~PacketRing();

  /// Each returns how many, from the front of `packets`.
  std::size_t push(Packets packets);
  std::size_t pop(Packets packets);
  [[nodiscard]] std::size_t room() const;

 private:
  std::unique_ptr<rte_ring, void (*)(void*)> ring_;
};

/// Readable from `signal` until `clear`.
class WakeupFd {
 public:
  WakeupFd();

  void signal() const;
  void clear() const;
  [[nodiscard]] int fd() const { return fd_.get(); }

 private:
  io::Fd fd_;
};

}  // namespace fourmap::dataplane
