#include "dataplane/xdp/xdp_port.hpp"

#include <fcntl.h>
#include <linux/bpf.h>
#include <rte_mbuf.h>
#include <sys/eventfd.h>

#include <future>

#include "dataplane/xdp/socket_set.hpp"
#include "dataplane/xdp/steering.hpp"
#include "io/log.hpp"
#include "net/try.hpp"

namespace fourmap::dataplane {
namespace {

using namespace std::chrono_literals;

constexpr unsigned rounds_between_checks = 25;

/// Closing and binding sockets take a while, so each is a job for a thread. While the sockets are
/// closed, the XDP program stays on the interface and drops what would be ours.
class XdpPort final : public Port {
 public:
  XdpPort(rte_mempool* pool, const PortOptions& options, const Interface& interface,
          Steering& steering)
      : Port(pool), steering_(steering), sockets_(pool, options, interface) {
    const unsigned room = sockets_.jumbo() ? rte_pktmbuf_data_room_size(pool) - XDP_PACKET_HEADROOM
                                           : Umem::frame_room(pool);
    status_ = {.name = options.name,
               .interface = options.interface,
               .ifindex = interface.index,
               .mac = interface.mac,
               .mtu = static_cast<std::uint16_t>(room - link_header_size),
               .rx_queues = interface.rx_queues,
               .tx_queues = interface.rx_queues};
    set_rss_gaps({.queues = static_cast<std::uint16_t>(interface.fed_queues)});
    for (unsigned queue = 0; queue < interface.rx_queues; ++queue) {
      wake_fds_.push_back(io::Fd::duplicate(never_readable_.get()));
    }
  }

  Result<> open(const PortOptions& options, const Interface& interface) {
    // A bond would hand the program to its members, whose frames our sockets cannot take.
    bool generic = options.xdp_mode == XdpMode::generic || interface.driver == "bonding";
    TRY(reserve());
    TRY(sockets_.bind());

    Steering::Attachment attachment{interface.index, generic, sockets_.jumbo(), sockets_.fds()};
    auto link = steering_.attach(attachment);
    const auto taken = [&] { return !link && (link.error() == EBUSY || link.error() == EEXIST); };
    if (!link && !taken() && !generic && !sockets_.zero_copy()) {
      log::warning("port {}: {} refuses XDP in its driver ({}); using the slower generic mode",
                   options.name, options.interface, io::error_text(link.error()));
      attachment.generic = generic = true;
      link = steering_.attach(attachment);
    }
    if (!link) {
      return fail("cannot attach the XDP program to {}: {}", options.interface,
                  taken() ? "it has one already" : io::error_text(link.error()));
    }
    link_ = *std::move(link);
    const char* mode = sockets_.zero_copy() ? "zero-copy" : "copy";
    status_.driver = fmt::format("af_xdp/{}", generic ? "generic" : mode);
    let_workers_in();
    return {};
  }

  Result<> inherit(HandedPort& handed) {
    if (handed.status.ifindex != status_.ifindex) {
      return fail("{} is not the interface that the running daemon has", status_.interface);
    }
    link_ = std::move(handed.xdp_link);
    status_.driver = handed.status.driver;
    status_.up = handed.status.up;
    wanted_ = false;
    stage_ = Stage::closed;
    TRY(reserve());
    return sockets_.prepare();
  }

  std::size_t receive(unsigned queue, Packets packets) override {
    return is_running() ? sockets_[queue].receive(packets) : 0;
  }
  std::size_t transmit(unsigned queue, Packets packets) override {
    return is_running() ? sockets_[queue].transmit(packets) : 0;
  }
  bool flush(unsigned queue) override { return is_running() && sockets_[queue].flush(); }
  [[nodiscard]] int wake_fd(unsigned queue) const override { return wake_fds_[queue].get(); }
  [[nodiscard]] bool needs_own_pool() const override { return true; }
  [[nodiscard]] bool wants_reopening() const override {
    return outgrown_ || !status_.fault.empty();
  }
  [[nodiscard]] int xdp_link() const override { return link_.get(); }

  void maintain(GracePeriods& grace_periods) override {
    if (job_.valid() && job_.wait_for(0s) != std::future_status::ready) return;
    switch (stage_) {
      case Stage::open:
        if (wanted_) return follow_interface();
        return send_workers_away(grace_periods);
      case Stage::emptying:
        if (wanted_) return let_workers_in();  // A stalled worker may never end the grace period.
        if (!grace_periods.is_over(in_use_until_)) return;
        return begin(Stage::closing, [this] {
          sockets_.close();
          return Result<>();
        });
      case Stage::closing:
        std::ignore = job_.get();
        stage_ = Stage::closed;
        return;
      case Stage::closed:
        if (!wanted_) return status_.fault.clear();
        if (status_.fault.empty()) return begin(Stage::binding, [this] { return bind_again(); });
        status_.up = false;
        return;
      case Stage::binding:
        return finish_binding(grace_periods);
    }
  }

  [[nodiscard]] Result<bool> has_changed_hands() const override {
    if (!wanted_) return stage_ == Stage::closed && status_.fault.empty();
    if (!status_.fault.empty()) return std::unexpected(status_.fault);
    return stage_ == Stage::open;
  }

  [[nodiscard]] PortCounters counters() const override {
    return job_.valid() ? counted_ : sockets_.counters();
  }

 private:
  enum class Stage : std::uint8_t { open, emptying, closing, closed, binding };

  [[nodiscard]] bool is_running() const { return running_.load(std::memory_order_acquire); }

  Result<> reserve() {
    const auto first = steering_.reserve(status_.ifindex);
    if (!first)
      return fail("the XDP program takes no further interface: {}", io::error_text(first.error()));
    first_socket_ = *first;
    return {};
  }

  void let_workers_in() {
    const std::vector<int> fds = sockets_.fds();
    for (std::size_t i = 0; i < fds.size(); ++i) dup3(fds[i], wake_fds_[i].get(), O_CLOEXEC);
    running_.store(true, std::memory_order_release);
    stage_ = Stage::open;
  }

  /// A worker that sleeps on a socket keeps it open. After the grace period none does.
  void send_workers_away(GracePeriods& grace_periods) {
    running_ = false;
    for (const io::Fd& fd : wake_fds_) dup3(never_readable_.get(), fd.get(), O_CLOEXEC);
    in_use_until_ = grace_periods.begin();
    stage_ = Stage::emptying;
  }

  void begin(Stage stage, std::function<Result<>()> job) {
    counted_ = counters();
    stage_ = stage;
    job_ = std::async(std::launch::async, [job = std::move(job)] {
      pthread_setname_np(pthread_self(), "fourmap-device");
      return job();
    });
  }

  Result<> bind_again() {
    TRY(sockets_.bind());
    int error = steering_.set_sockets(first_socket_, sockets_.fds());
    if (error == 0) error = steering_.replace_program(link_, sockets_.jumbo());
    if (error == 0) return {};
    sockets_.close();
    return fail("cannot put the XDP program on {}: {}", status_.interface, io::error_text(error));
  }

  void finish_binding(GracePeriods& grace_periods) {
    const Result<> bound = job_.get();
    const std::string fault = bound ? "" : bound.error();
    if (std::exchange(status_.fault, fault) != fault && !bound) {
      log::error("port {} is down: {}", status_.name, fault);
    }
    stage_ = Stage::closed;
    if (!bound) return;
    let_workers_in();
    grace_periods.begin();  // It wakes the workers, which then sleep on the new sockets.
  }

  void follow_interface() {
    count_queues();
    const auto interface = find_link(status_.interface);
    const bool ours = interface && interface->index == status_.ifindex;
    status_.up = ours && interface->up;
    if (ours) status_.mac = interface->mac;
    outgrown_ = interface && interface->up && (!ours || queues_ > status_.rx_queues);
    if (!ours && !std::exchange(gone_, true)) {
      log::error("port {}: {} is gone", status_.name, status_.interface);
    }
  }

  /// The driver's answer can take half a second, so a thread waits for it.
  void count_queues() {
    if (!asked_.valid()) {
      if (++rounds_ % rounds_between_checks != 0) return;
      asked_ = std::async(std::launch::async, find_interface, status_.interface);
    } else if (asked_.wait_for(0s) == std::future_status::ready) {
      if (const auto interface = asked_.get()) queues_ = interface->rx_queues;
    }
  }

  Steering& steering_;
  XdpSocketSet sockets_;
  std::atomic<bool> running_;  ///< Workers may use the sockets.
  io::Fd never_readable_{eventfd(0, EFD_CLOEXEC)};
  std::vector<io::Fd> wake_fds_;  ///< By queue: its socket while there is one.
  io::Fd link_;
  std::uint32_t first_socket_ = 0;

  Stage stage_ = Stage::open;
  std::uint64_t in_use_until_ = 0;
  PortCounters counted_;  ///< Before the job began.
  unsigned rounds_ = 0;
  std::future<std::optional<Interface>> asked_;
  unsigned queues_ = 0;
  bool gone_ = false;
  bool outgrown_ = false;
  std::future<Result<>> job_;  ///< Last, so that it ends before what it uses.
};

}  // namespace

Result<std::unique_ptr<Port>> open_xdp_port(const PortOptions& options, rte_mempool* pool,
                                            Steering& steering, HandedPort* handed) {
  const auto interface = find_interface(options.interface);
  if (!interface) return fail("there is no interface \"{}\"", net::printable(options.interface));
  auto port = std::make_unique<XdpPort>(pool, options, *interface, steering);
  TRY(handed != nullptr ? port->inherit(*handed) : port->open(options, *interface));
  return port;
}

}  // namespace fourmap::dataplane
