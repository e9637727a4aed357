// An AF_XDP socket on one queue of an interface, which receives into DPDK's buffers and sends from
// them. DPDK's own driver for this cannot serve us: it leaves its XDP program on the interface
// after a crash, blocks for up to a second in a poll, and has no descriptor to sleep on.
#pragma once

#include <xdp/xsk.h>

#include "dataplane/ports/port.hpp"

namespace fourmap::dataplane {

/// The memory of a pool, as the kernel knows it. The sockets of one interface share it.
class Umem {
 public:
  /// Each socket keeps `fill_buffers` with the kernel. The error is an error number.
  static std::expected<std::unique_ptr<Umem>, int> make(rte_mempool* pool, unsigned descriptors,
                                                        unsigned fill_buffers);
  Umem(const Umem&) = delete;
  Umem& operator=(const Umem&) = delete;
  ~Umem() { xsk_umem__delete(handle_); }

  /// The longest frame that the kernel puts in one buffer of `pool`.
  static unsigned frame_room(rte_mempool* pool);
  /// Linux does not say which buffers a closed socket had. So each bears this mark, in the field
  /// `port`, for as long as the kernel has it.
  [[nodiscard]] std::uint16_t mark() const { return mark_; }
  /// Frees the buffers with that mark. The sockets must be closed, and their queues let go.
  static void reclaim(rte_mempool* pool, std::uint16_t mark);

 private:
  friend class XdpSocket;
  Umem() = default;

  [[nodiscard]] std::uint64_t address_of(const rte_mbuf* packet, std::uint64_t offset) const;
  [[nodiscard]] rte_mbuf* packet_at(std::uint64_t address) const;

  rte_mempool* pool_ = nullptr;
  std::uint8_t* start_ = nullptr;
  std::uint16_t mark_ = 0;
  unsigned chunk_size_ = 0;
  unsigned fill_buffers_ = 0;
  xsk_umem* handle_ = nullptr;
  bool has_socket_ = false;
  xsk_ring_prod first_fill_{};
  xsk_ring_cons first_completion_{};
};

/// One thread may receive while another transmits.
class XdpSocket {
 public:
  struct Options {
    unsigned descriptors = 0;
    bool copy = false;
    bool jumbo = false;  ///< A frame may take several descriptors. Needs Linux 6.6.
  };

  explicit XdpSocket(Umem& umem) : umem_(umem) {}
  XdpSocket(const XdpSocket&) = delete;
  XdpSocket& operator=(const XdpSocket&) = delete;
  ~XdpSocket();

  /// Returns 0 or an error number.
  int bind(const std::string& interface, unsigned queue, const Options& options);

  std::size_t receive(Packets packets);
  std::size_t transmit(Packets packets);
  /// Has the kernel send what is queued, and frees what it has sent. True if some is left.
  bool flush();

  [[nodiscard]] int fd() const { return xsk_socket__fd(handle_); }
  [[nodiscard]] bool zero_copy() const;
  void add_counters(PortCounters& sum) const;

 private:
  void refill();
  /// Gathers the pieces of a jumbo frame in its first buffer. Null until the frame is whole.
  rte_mbuf* gather(rte_mbuf* piece, bool more);

  Umem& umem_;
  xsk_socket* handle_ = nullptr;

  alignas(64) xsk_ring_cons rx_{};
  xsk_ring_prod fill_{};
  unsigned owed_ = 0;  ///< Buffers that the fill ring lacks.
  rte_mbuf* first_piece_ = nullptr;
  bool overlong_ = false;
  SharedCount rx_packets_, rx_bytes_, rx_errors_;

  alignas(64) xsk_ring_prod tx_{};
  xsk_ring_cons completion_{};
  unsigned in_flight_ = 0;
  SharedCount tx_packets_, tx_bytes_;
};

}  // namespace fourmap::dataplane
