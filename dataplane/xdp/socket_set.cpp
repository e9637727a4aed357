#include "dataplane/xdp/socket_set.hpp"

#include <rte_eal.h>

#include <thread>

#include "dataplane/api/machine.hpp"
#include "dataplane/dpdk/eal.hpp"
#include "net/try.hpp"

namespace fourmap::dataplane {
namespace {

/// Linux frees the queue of a closed socket a little later.
constexpr std::chrono::seconds wait_for_queues{3};
constexpr std::chrono::milliseconds pause_between_binds{1};
constexpr std::chrono::milliseconds time_for_device_to_stop{500};

}  // namespace

XdpSocketSet::XdpSocketSet(rte_mempool* pool, const PortOptions& options, Interface interface)
    : pool_(pool),
      interface_(std::move(interface)),
      name_(options.interface),
      fill_buffers_(fill_buffers(options, interface_)) {
  // With zero-copy, Linux silently discards each buffer that the device cannot see in one piece.
  const bool in_one_piece =
      lies_within_pages(*pool) || (rte_eal_has_hugepages() != 0 && !interface_.translates_dma);
  wanted_ = {.descriptors = options.descriptors,
             .copy = !may_use_zero_copy(options, interface_) || !in_one_piece,
             .jumbo = interface_.mtu > one_page_mtu};
}

XdpSocketSet::~XdpSocketSet() {
  close();
  if (!unreclaimed_.empty()) std::this_thread::sleep_for(time_for_device_to_stop);
  reclaim();
}

Result<> XdpSocketSet::prepare() {
  if (umem_) return {};
  auto umem = Umem::make(pool_, wanted_.descriptors, fill_buffers_);
  if (!umem) return fail("cannot open an AF_XDP socket: {}", io::error_text(umem.error()));
  umem_ = *std::move(umem);
  return {};
}

Result<> XdpSocketSet::bind() {
  TRY(prepare());
  const auto deadline = std::chrono::steady_clock::now() + wait_for_queues;
  for (unsigned queue = 0; queue < interface_.rx_queues; ++queue) {
    if (auto bound = bind_queue(queue, deadline); !bound) {
      sockets_.pop_back();
      close();
      return bound;
    }
  }
  reclaim();
  return {};
}

Result<> XdpSocketSet::bind_queue(unsigned queue, std::chrono::steady_clock::time_point deadline) {
  XdpSocket& socket = sockets_.emplace_back(*umem_);
  int error = 0;
  while ((error = socket.bind(name_, queue, wanted_)) == EBUSY) {
    if (std::chrono::steady_clock::now() > deadline) {
      return fail("another program has queue {} of {}", queue, name_);
    }
    std::this_thread::sleep_for(pause_between_binds);
  }
  if (error == 0) return {};
  return fail("cannot bind to queue {} of {}: {}{}", queue, name_, io::error_text(error),
              wanted_.jumbo ? "; an MTU above 3000 needs Linux 6.6" : "");
}

void XdpSocketSet::close() {
  if (!umem_) return;
  earlier_ = counters();
  const bool device_has_buffers = zero_copy();
  const std::uint16_t mark = umem_->mark();
  // The last close of each socket waits for a grace period. In threads, all wait for the same one.
  std::vector<io::Fd> last;
  for (const int fd : fds()) last.push_back(io::Fd::duplicate(fd));
  sockets_.clear();
  umem_.reset();
  std::vector<std::jthread> closers;
  closers.reserve(last.size());
  for (io::Fd& fd : last) closers.emplace_back([&fd] { fd = {}; });
  closers.clear();
  if (device_has_buffers) {
    unreclaimed_.push_back(mark);
  } else {
    Umem::reclaim(pool_, mark);
  }
}

void XdpSocketSet::reclaim() {
  for (const std::uint16_t mark : std::exchange(unreclaimed_, {})) Umem::reclaim(pool_, mark);
}

std::vector<int> XdpSocketSet::fds() const {
  std::vector<int> all;
  all.reserve(sockets_.size());
  for (const XdpSocket& socket : sockets_) all.push_back(socket.fd());
  return all;
}

PortCounters XdpSocketSet::counters() const {
  PortCounters sum = earlier_;
  for (const XdpSocket& socket : sockets_) socket.add_counters(sum);
  return sum;
}

}  // namespace fourmap::dataplane
