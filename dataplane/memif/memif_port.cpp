#include "dataplane/memif/memif_port.hpp"

#include <rte_ether.h>

#include "dataplane/api/interface.hpp"
#include "dataplane/memif/socket.hpp"
#include "dataplane/ports/tap_watch.hpp"
#include "io/log.hpp"
#include "net/try.hpp"

namespace fourmap::dataplane {
namespace {

class MemifPort final : public Port {
 public:
  MemifPort(const PortOptions& options, const MemifSettings& settings, rte_mempool* pool)
      : Port(pool), link_(settings), rx_counts_(settings.queues), tx_counts_(settings.queues) {
    status_ = {.name = options.name,
               .driver = "net_memif",
               // Its one peer cannot know a random address.
               .checks_mac = options.mac || !options.tap.empty(),
               .mtu = options.mtu,
               .rx_queues = settings.queues,
               .tx_queues = settings.queues};
    rte_eth_random_addr(status_.mac.bytes.data());
    if (const auto tap = find_link(options.tap)) status_.mac = tap->mac;
    status_.mac = settings.mac.value_or(status_.mac);
    if (!options.tap.empty()) tap_.emplace(options.tap);
    // With several queues, the peer chooses that of each flow.
    set_rss_gaps(settings.queues == 1 ? RssGaps{RssGaps::all, 1}
                                      : RssGaps{.queues = std::uint16_t(settings.queues)});
  }
  ~MemifPort() override { close(); }

  Result<> open() {
    socket_ = TRY(MemifSocket::join(link_));
    return {};
  }

  void inherit(const PortStatus& status) {
    status_ = status;
    status_.counters = {};
    wanted_ = is_ours_ = false;
  }

  std::size_t receive(unsigned queue, Packets packets) override {
    MemifRings* const rings = link_.rings();
    if (rings == nullptr || queue >= rings->rx.size()) return 0;
    return rings->rx[queue].receive(packets, pool(), rx_counts_[queue]);
  }

  std::size_t transmit(unsigned queue, Packets packets) override {
    MemifRings* const rings = link_.rings();
    if (rings == nullptr) return 0;
    if (rings->tx.size() == tx_counts_.size())
      return rings->tx[queue].transmit(packets, tx_counts_[queue]);
    const auto held = few_rings_.lock();
    return held ? rings->tx[queue % rings->tx.size()].transmit(packets, tx_counts_[queue]) : 0;
  }

  [[nodiscard]] QueueCounts queues() const override {
    return {link_.settings.queues, link_.settings.queues};
  }

  void maintain(GracePeriods& grace_periods) override {
    if (wanted_ != is_ours_) change_hands();
    if (!retired_.empty() && grace_periods.is_over(in_use_until_)) retired_.clear();
    if (retired_.empty()) {
      retired_ = link_.take_retired();
      if (!retired_.empty()) in_use_until_ = grace_periods.begin();
    }
    if (!is_ours_) {
      // Only now may the peer hear of it: with zero-copy, it then puts its buffers to other uses.
      if (retired_.empty()) close();
      return;
    }
    if (!socket_ && Clock::now() >= next_attempt_) try_to_open();
    if (socket_) socket_->dial_if_forbidden();
    publish();
  }

  [[nodiscard]] Result<bool> has_changed_hands() const override {
    if (wanted_ != is_ours_ || (!wanted_ && socket_)) return false;
    if (wanted_ && !not_regained_.empty()) return std::unexpected(not_regained_);
    return true;
  }

  [[nodiscard]] PortCounters counters() const override {
    PortCounters sum;
    for (const MemifCounts& each : rx_counts_) {
      sum.rx_packets += each.packets;
      sum.rx_bytes += each.bytes;
      sum.rx_errors += each.errors;
    }
    for (const MemifCounts& each : tx_counts_) {
      sum.tx_packets += each.packets;
      sum.tx_bytes += each.bytes;
    }
    return sum;
  }

 private:
  using Clock = std::chrono::steady_clock;

  void close() {
    if (socket_) std::exchange(socket_, nullptr)->leave(link_);
  }

  void try_to_open() {
    if (const auto opened = open(); !opened) link_.disconnect(opened.error());
    next_attempt_ = Clock::now() + std::chrono::seconds(1);
  }

  void change_hands() {
    is_ours_ = wanted_;
    not_regained_.clear();
    if (is_ours_) close();  // A stalled worker may have kept the release from ending.
    link_.withhold(!is_ours_);
    if (!is_ours_) return;
    try_to_open();
    if (!status_.up) return;
    if (socket_ && (link_.settings.is_server || socket_->has_channel())) {
      counts_as_up_until_ = Clock::now() + time_to_regain_link;
    } else {
      not_regained_ = link_.fault().empty() ? std::string(no_peer) : link_.fault();
    }
  }

  void publish() {
    const bool connected = link_.rings() != nullptr;
    if (connected) counts_as_up_until_ = {};
    status_.up = connected || Clock::now() < counts_as_up_until_;
    status_.megabits = 100'000;  // As DPDK's driver has it.
    const std::string fault = status_.up ? "" : link_.fault();
    if (std::exchange(status_.fault, fault) != fault && !fault.empty()) {
      log::error("port {} is down: {}", status_.name, fault);
    }
    if (tap_) tap_->follow(status_.mac);
  }

  MemifLink link_;
  std::vector<MemifCounts> rx_counts_, tx_counts_;
  TimeoutMutex few_rings_;  ///< For a peer with fewer queues than were dealt out to the workers.

  // The control loop's.
  std::shared_ptr<MemifSocket> socket_;
  std::optional<TapWatch> tap_;
  bool is_ours_ = true;
  std::string not_regained_;  ///< Why a port that was up could not be opened again.
  Clock::time_point next_attempt_, counts_as_up_until_;
  std::vector<std::unique_ptr<MemifRings>> retired_;
  std::uint64_t in_use_until_ = 0;  ///< The grace period after which no worker is in those.
};

}  // namespace

Result<std::unique_ptr<Port>> open_memif_port(const PortOptions& options, rte_mempool* pool,
                                              const HandedPort* handed) {
  auto port = std::make_unique<MemifPort>(options, TRY(MemifSettings::read(options)), pool);
  if (handed != nullptr) {
    port->inherit(handed->status);
  } else {
    TRY(port->open());
  }
  return port;
}

}  // namespace fourmap::dataplane
