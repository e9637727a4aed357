// The AF_XDP sockets of one interface, one for each queue. They can be closed and bound again.
#pragma once

#include <deque>

#include "dataplane/api/interface.hpp"
#include "dataplane/xdp/socket.hpp"

namespace fourmap::dataplane {

/// One thread at a time may change it, and no worker may use a socket meanwhile.
class XdpSocketSet {
 public:
  XdpSocketSet(rte_mempool* pool, const PortOptions& options, Interface interface);
  XdpSocketSet(const XdpSocketSet&) = delete;
  XdpSocketSet& operator=(const XdpSocketSet&) = delete;
  ~XdpSocketSet();

  /// Registers the pool with Linux ahead of `bind`, which is then quicker.
  Result<> prepare();
  /// Waits up to three seconds for queues that another process is letting go of.
  Result<> bind();
  /// Blocks for one of the kernel's grace periods.
  void close();

  XdpSocket& operator[](unsigned queue) { return sockets_[queue]; }
  [[nodiscard]] std::vector<int> fds() const;
  [[nodiscard]] bool jumbo() const { return wanted_.jumbo; }
  [[nodiscard]] bool zero_copy() const { return !sockets_.empty() && sockets_.front().zero_copy(); }
  /// With those of the sockets that have been closed.
  [[nodiscard]] PortCounters counters() const;

 private:
  Result<> bind_queue(unsigned queue, std::chrono::steady_clock::time_point deadline);
  void reclaim();

  rte_mempool* pool_;
  Interface interface_;
  std::string name_;
  unsigned fill_buffers_;
  XdpSocket::Options wanted_;
  std::unique_ptr<Umem> umem_;
  std::deque<XdpSocket> sockets_;
  PortCounters earlier_;
  /// Of buffers that a zero-copy device may still write to, since Linux frees a queue late.
  std::vector<std::uint16_t> unreclaimed_;
};

}  // namespace fourmap::dataplane
