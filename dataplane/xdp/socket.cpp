#include "dataplane/xdp/socket.hpp"

#include <fcntl.h>
#include <linux/bpf.h>
#include <rte_mbuf.h>
#include <sys/socket.h>

#include "dataplane/dpdk/eal.hpp"

namespace fourmap::dataplane {
namespace {

// From <linux/if_xdp.h> of Linux 6.6: XDP_USE_SG and XDP_PKT_CONTD.
constexpr std::uint16_t bind_several_buffers = 1 << 4;
constexpr std::uint32_t frame_continues = 1 << 0;

constexpr unsigned page = 4096;
constexpr unsigned refill_burst = 64;

/// Above the numbers of DPDK's ports, and below the one that stands for none.
std::uint16_t next_mark() {
  static std::atomic<unsigned> serial;
  return 0x8000 + serial++ % 0x7fff;
}

unsigned chunk_size(rte_mempool* pool) {
  return std::min<unsigned>(rte_pktmbuf_data_room_size(pool), page);
}

}  // namespace

std::expected<std::unique_ptr<Umem>, int> Umem::make(rte_mempool* pool, unsigned descriptors,
                                                     unsigned fill_buffers) {
  const std::span<std::uint8_t> memory = memory_of(*pool);
  std::uint8_t* const first = memory.data();
  const std::uint8_t* const last = first + memory.size();
  std::unique_ptr<Umem> umem(new Umem);
  umem->pool_ = pool;
  umem->mark_ = next_mark();
  umem->fill_buffers_ = fill_buffers;
  umem->start_ = first - reinterpret_cast<std::uintptr_t>(first) % page;
  umem->chunk_size_ = chunk_size(pool);
  const xsk_umem_config config{.fill_size = std::bit_ceil(fill_buffers),
                               .comp_size = descriptors,
                               .frame_size = umem->chunk_size_,
                               .flags = XDP_UMEM_UNALIGNED_CHUNK_FLAG};
  const std::size_t size = (last - umem->start_ + page - 1) / page * page;
  const int status = xsk_umem__create(&umem->handle_, umem->start_, size, &umem->first_fill_,
                                      &umem->first_completion_, &config);
  if (status != 0) return std::unexpected(-status);
  return umem;
}

unsigned Umem::frame_room(rte_mempool* pool) { return chunk_size(pool) - XDP_PACKET_HEADROOM; }

void Umem::reclaim(rte_mempool* pool, std::uint16_t mark) {
  const auto free_if_marked = [](rte_mempool* /*pool*/, void* wanted, void* object,
                                 unsigned /*index*/) {
    auto* const packet = static_cast<rte_mbuf*>(object);
    // Workers write this field in other buffers meanwhile, but never this value.
    const std::uint16_t port = std::atomic_ref(packet->port).load(std::memory_order_relaxed);
    if (port != *static_cast<std::uint16_t*>(wanted)) return;
    packet->port = RTE_MBUF_PORT_INVALID;
    rte_mbuf_refcnt_set(packet, 1);
    rte_pktmbuf_free_seg(packet);
  };
  rte_mempool_obj_iter(pool, free_if_marked, &mark);
}

// An address has two parts, so that the start of the buffer comes back from the kernel unchanged.
std::uint64_t Umem::address_of(const rte_mbuf* packet, std::uint64_t offset) const {
  return (static_cast<std::uint8_t*>(packet->buf_addr) - start_) |
         offset << XSK_UNALIGNED_BUF_OFFSET_SHIFT;
}

rte_mbuf* Umem::packet_at(std::uint64_t address) const {
  return reinterpret_cast<rte_mbuf*>(start_ + xsk_umem__extract_addr(address)) - 1;
}

XdpSocket::~XdpSocket() {
  rte_pktmbuf_free(first_piece_);
  xsk_socket__delete(handle_);
}

int XdpSocket::bind(const std::string& interface, unsigned queue, const Options& options) {
  xsk_socket_config config{.rx_size = options.descriptors, .tx_size = options.descriptors};
  config.libxdp_flags = XSK_LIBXDP_FLAGS__INHIBIT_PROG_LOAD;
  config.bind_flags = XDP_USE_NEED_WAKEUP | (options.copy ? XDP_COPY : 0) |
                      (options.jumbo ? bind_several_buffers : 0);
  // The first socket gets the rings that were made with the umem. If a bind fails, libxdp unmaps
  // them unless it was given those very ones, and a second try would then use memory that is gone.
  const bool first = !umem_.has_socket_;
  const int status =
      xsk_socket__create_shared(&handle_, interface.c_str(), queue, umem_.handle_, &rx_, &tx_,
                                first ? &umem_.first_fill_ : &fill_,
                                first ? &umem_.first_completion_ : &completion_, &config);
  if (status != 0) return -status;
  if (first) {
    fill_ = umem_.first_fill_;
    completion_ = umem_.first_completion_;
    umem_.has_socket_ = true;
  }
  // A child that kept the socket would keep the queue from our successor.
  fcntl(fd(), F_SETFD, FD_CLOEXEC);
  owed_ = umem_.fill_buffers_;
  refill();
  return 0;
}

void XdpSocket::refill() {
  std::array<rte_mbuf*, refill_burst> buffers;
  while (owed_ > 0) {
    const unsigned count = std::min(owed_, refill_burst);
    if (xsk_prod_nb_free(&fill_, count) < count ||
        rte_pktmbuf_alloc_bulk(umem_.pool_, buffers.data(), count) != 0) {
      return;
    }
    std::uint32_t at = 0;
    xsk_ring_prod__reserve(&fill_, count, &at);
    for (unsigned i = 0; i < count; ++i) {
      buffers[i]->port = umem_.mark_;
      *xsk_ring_prod__fill_addr(&fill_, at + i) = umem_.address_of(buffers[i], 0);
    }
    xsk_ring_prod__submit(&fill_, count);
    owed_ -= count;
  }
}

rte_mbuf* XdpSocket::gather(rte_mbuf* piece, bool more) {
  if (first_piece_ == nullptr) {
    first_piece_ = piece;
  } else {
    char* end = rte_pktmbuf_append(first_piece_, piece->data_len);
    if (end != nullptr) std::memcpy(end, rte_pktmbuf_mtod(piece, char*), piece->data_len);
    overlong_ |= end == nullptr;
    rte_pktmbuf_free(piece);
  }
  if (more) return nullptr;
  if (std::exchange(overlong_, false)) {
    rx_errors_ += 1;
    rte_pktmbuf_free(std::exchange(first_piece_, nullptr));
  }
  return std::exchange(first_piece_, nullptr);
}

std::size_t XdpSocket::receive(Packets packets) {
  std::uint32_t at = 0;
  const unsigned pieces = xsk_ring_cons__peek(&rx_, packets.size(), &at);
  if (pieces == 0) {
    refill();
    // A zero-copy driver that ran out of buffers waits to be told of new ones.
    if (xsk_ring_prod__needs_wakeup(&fill_) != 0) recv(fd(), nullptr, 0, MSG_DONTWAIT);
    return 0;
  }
  std::size_t count = 0;
  std::uint64_t bytes = 0;
  for (unsigned i = 0; i < pieces; ++i) {
    const xdp_desc& descriptor = *xsk_ring_cons__rx_desc(&rx_, at + i);
    rte_mbuf* packet = umem_.packet_at(descriptor.addr);
    packet->data_off = xsk_umem__extract_offset(descriptor.addr);
    packet->port = RTE_MBUF_PORT_INVALID;
    packet->pkt_len = packet->data_len = descriptor.len;
    bytes += descriptor.len;
    const bool more = (descriptor.options & frame_continues) != 0;
    if (more || first_piece_ != nullptr) packet = gather(packet, more);
    if (packet != nullptr) packets[count++] = packet;
  }
  xsk_ring_cons__release(&rx_, pieces);
  owed_ += pieces;
  refill();
  rx_packets_ += count;
  rx_bytes_ += bytes;
  return count;
}

std::size_t XdpSocket::transmit(Packets packets) {
  const unsigned chunk = umem_.chunk_size_;
  std::size_t count = 0;
  unsigned queued = 0;
  for (rte_mbuf* packet : packets) {
    const unsigned pieces = (packet->data_len + chunk - 1) / chunk;
    std::uint32_t at = 0;
    // Buffers are bounded by what is in flight, not only by what the kernel has yet to look at.
    if (in_flight_ + queued + pieces > tx_.size || xsk_ring_prod__reserve(&tx_, pieces, &at) == 0) {
      break;
    }
    rte_mbuf_refcnt_set(packet, pieces);  // Each piece completes on its own.
    packet->port = umem_.mark_;
    for (unsigned done = 0; done < packet->data_len; done += chunk) {
      const unsigned left = packet->data_len - done;
      *xsk_ring_prod__tx_desc(&tx_, at++) = {
          .addr = umem_.address_of(packet, packet->data_off + done),
          .len = std::min(left, chunk),
          .options = left > chunk ? frame_continues : 0};
    }
    tx_bytes_ += packet->data_len;
    queued += pieces;
    ++count;
  }
  xsk_ring_prod__submit(&tx_, queued);
  in_flight_ += queued;
  tx_packets_ += count;
  flush();
  return count;
}

bool XdpSocket::flush() {
  if (in_flight_ == 0) return false;
  // In copy mode one call sends 32 frames at most, and says EAGAIN if more are left.
  constexpr int most_calls = 8;
  bool link_down = false;
  for (int call = 0; call < most_calls && xsk_ring_prod__needs_wakeup(&tx_) != 0; ++call) {
    if (send(fd(), nullptr, 0, MSG_DONTWAIT) == 0) break;
    link_down = errno == ENETDOWN || errno == ENXIO;
    if (errno != EAGAIN && errno != EBUSY) break;
  }
  std::uint32_t at = 0;
  const unsigned done = xsk_ring_cons__peek(&completion_, in_flight_, &at);
  for (unsigned i = 0; i < done; ++i) {
    rte_mbuf* const packet = umem_.packet_at(*xsk_ring_cons__comp_addr(&completion_, at + i));
    if (rte_mbuf_refcnt_read(packet) == 1) packet->port = RTE_MBUF_PORT_INVALID;
    rte_pktmbuf_free_seg(packet);
  }
  xsk_ring_cons__release(&completion_, done);
  in_flight_ -= done;
  return in_flight_ != 0 && !link_down;
}

bool XdpSocket::zero_copy() const {
  xdp_options options{};
  socklen_t size = sizeof options;
  return getsockopt(fd(), SOL_XDP, XDP_OPTIONS, &options, &size) == 0 &&
         (options.flags & XDP_OPTIONS_ZEROCOPY) != 0;
}

void XdpSocket::add_counters(PortCounters& sum) const {
  xdp_statistics kernel{};
  socklen_t size = sizeof kernel;
  getsockopt(fd(), SOL_XDP, XDP_STATISTICS, &kernel, &size);
  sum.rx_packets += rx_packets_;
  sum.rx_bytes += rx_bytes_;
  sum.rx_missed += kernel.rx_dropped + kernel.rx_ring_full;
  sum.rx_errors += kernel.rx_invalid_descs + rx_errors_;
  sum.tx_packets += tx_packets_;
  sum.tx_bytes += tx_bytes_;
  sum.tx_errors += kernel.tx_invalid_descs;
}

}  // namespace fourmap::dataplane
