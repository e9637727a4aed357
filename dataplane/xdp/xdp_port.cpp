#include "dataplane/xdp/xdp_port.hpp"

#include <linux/bpf.h>
#include <rte_eal.h>
#include <rte_mbuf.h>

#include <deque>
#include <future>
#include <thread>

#include "dataplane/api/interface.hpp"
#include "dataplane/api/machine.hpp"
#include "dataplane/dpdk/eal.hpp"
#include "dataplane/xdp/socket.hpp"
#include "dataplane/xdp/steering.hpp"
#include "io/log.hpp"
#include "net/try.hpp"

namespace fourmap::dataplane {
namespace {

using namespace std::chrono_literals;

/// Linux frees the queues of a process that has ended a little later.
constexpr auto wait_for_predecessor = 3s;
constexpr unsigned rounds_between_checks = 25;

class XdpPort final : public Port {
 public:
  using Port::Port;

  Result<> open(const PortOptions& options, const Interface& interface, Steering& steering) {
    const bool jumbo = interface.mtu > one_page_mtu;
    // A bond would hand the program to its members, whose frames our sockets cannot take.
    bool generic = options.xdp_mode == XdpMode::generic || interface.driver == "bonding";
    // With zero-copy, Linux silently discards each buffer that the device cannot see in one piece.
    const bool in_one_piece =
        lies_within_pages(*pool()) || (rte_eal_has_hugepages() != 0 && !interface.translates_dma);
    const bool copy = !may_use_zero_copy(options, interface) || !in_one_piece;
    TRY(bind(options, interface, {options.descriptors, copy, jumbo}));

    Steering::Attachment attachment{interface.index, generic, jumbo};
    for (const auto& socket : sockets_) attachment.sockets.push_back(socket.fd());
    auto link = steering.attach(attachment);
    const auto taken = [&] { return !link && (link.error() == EBUSY || link.error() == EEXIST); };
    if (!link && !taken() && !generic && !sockets_.front().zero_copy()) {
      log::warning("port {}: {} refuses XDP in its driver ({}); using the slower generic mode",
                   options.name, options.interface, io::error_text(link.error()));
      attachment.generic = generic = true;
      link = steering.attach(attachment);
    }
    if (!link) {
      return fail("cannot attach the XDP program to {}: {}", options.interface,
                  taken() ? "it has one already" : io::error_text(link.error()));
    }
    link_ = *std::move(link);

    const unsigned room =
        jumbo ? rte_pktmbuf_data_room_size(pool()) - XDP_PACKET_HEADROOM : Umem::frame_room(pool());
    const char* mode = sockets_.front().zero_copy() ? "zero-copy" : "copy";
    status_ = {.name = options.name,
               .driver = fmt::format("af_xdp/{}", generic ? "generic" : mode),
               .interface = options.interface,
               .ifindex = interface.index,
               .mac = interface.mac,
               .mtu = static_cast<std::uint16_t>(room - link_header_size),
               .rx_queues = interface.rx_queues,
               .tx_queues = interface.rx_queues};
    set_rss_gaps({.queues = static_cast<std::uint16_t>(interface.fed_queues)});
    return {};
  }

  std::size_t receive(unsigned queue, Packets packets) override {
    return sockets_[queue].receive(packets);
  }
  std::size_t transmit(unsigned queue, Packets packets) override {
    return sockets_[queue].transmit(packets);
  }
  bool flush(unsigned queue) override { return sockets_[queue].flush(); }
  [[nodiscard]] int wake_fd(unsigned queue) const override { return sockets_[queue].fd(); }
  [[nodiscard]] bool needs_own_pool() const override { return true; }

  void maintain(GracePeriods& /*grace_periods*/) override {
    count_queues();
    const auto interface = find_link(status_.interface);
    const bool ours = interface && interface->index == status_.ifindex;
    status_.up = ours && interface->up;
    if (ours) status_.mac = interface->mac;
    const bool outgrown = !ours || queues_ > status_.rx_queues;
    if (outgrown && !outgrown_) {
      log::error("port {}: {} {}; restart to use it again", status_.name, status_.interface,
                 ours ? "has more queues now" : "is gone");
    }
    outgrown_ = outgrown;
  }

  [[nodiscard]] PortCounters counters() const override {
    PortCounters sum;
    for (const auto& socket : sockets_) socket.add_counters(sum);
    return sum;
  }

 private:
  /// The driver's answer can take half a second, so a thread waits for it.
  void count_queues() {
    if (!asked_.valid()) {
      if (++rounds_ % rounds_between_checks != 0) return;
      asked_ = std::async(std::launch::async, find_interface, status_.interface);
    } else if (asked_.wait_for(0s) == std::future_status::ready) {
      if (const auto interface = asked_.get()) queues_ = interface->rx_queues;
    }
  }

  Result<> bind(const PortOptions& options, const Interface& interface,
                const XdpSocket::Options& wanted) {
    auto umem = Umem::make(pool(), options.descriptors, fill_buffers(options, interface));
    if (!umem) return fail("cannot open an AF_XDP socket: {}", io::error_text(umem.error()));
    umem_ = *std::move(umem);
    const auto deadline = std::chrono::steady_clock::now() + wait_for_predecessor;
    for (unsigned queue = 0; queue < interface.rx_queues; ++queue) {
      XdpSocket& socket = sockets_.emplace_back(*umem_);
      int error = 0;
      while ((error = socket.bind(options.interface, queue, wanted)) == EBUSY) {
        if (std::chrono::steady_clock::now() > deadline) {
          return fail("another program has queue {} of {}", queue, options.interface);
        }
        std::this_thread::sleep_for(20ms);
      }
      if (error != 0) {
        return fail("cannot bind to queue {} of {}: {}{}", queue, options.interface,
                    io::error_text(error),
                    wanted.jumbo ? "; an MTU above 3000 needs Linux 6.6" : "");
      }
    }
    return {};
  }

  std::unique_ptr<Umem> umem_;
  std::deque<XdpSocket> sockets_;
  io::Fd link_;
  unsigned rounds_ = 0;
  std::future<std::optional<Interface>> asked_;
  unsigned queues_ = 0;
  bool outgrown_ = false;
};

}  // namespace

Result<std::unique_ptr<Port>> open_xdp_port(const PortOptions& options, rte_mempool* pool,
                                            Steering& steering) {
  const auto interface = find_interface(options.interface);
  if (!interface) return fail("there is no interface \"{}\"", net::printable(options.interface));
  auto port = std::make_unique<XdpPort>(pool);
  TRY(port->open(options, *interface, steering));
  return port;
}

}  // namespace fourmap::dataplane
