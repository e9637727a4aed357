#include "dataplane/ports/ethdev_port.hpp"

#include <net/if.h>
#include <rte_dev.h>
#include <rte_ethdev.h>
#include <rte_version.h>
#include <sys/socket.h>
#include <sys/un.h>

#include "dataplane/api/interface.hpp"
#include "dataplane/api/machine.hpp"
#include "dataplane/dpdk/eal.hpp"
#include "io/fd.hpp"
#include "io/log.hpp"
#include "net/try.hpp"

namespace fourmap::dataplane {
namespace {

using Clock = std::chrono::steady_clock;
constexpr auto reconnect_period = std::chrono::seconds(1);
constexpr const char* bond_member_key =
    RTE_VERSION >= RTE_VERSION_NUM(23, 11, 0, 0) ? "member" : "slave";

/// After `kill -9` a socket's file stays, and the drivers will not bind over it.
void remove_dead_socket(const std::string& path) {
  std::error_code ignored;
  if (!std::filesystem::is_socket(path, ignored)) return;
  sockaddr_un address{.sun_family = AF_UNIX};
  path.copy(address.sun_path, sizeof address.sun_path - 1);
  // A listener refuses a datagram socket with EPROTOTYPE, and so never sees this question.
  const io::Fd probe(socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0));
  if (connect(probe.get(), reinterpret_cast<sockaddr*>(&address), sizeof address) != 0 &&
      errno == ECONNREFUSED) {
    std::filesystem::remove(path, ignored);
  }
}

DeviceString with_defaults(DeviceString device, const PortOptions& options) {
  if (device.is("net_vhost")) {
    // Only so does the driver finish the checksums that a guest leaves to it.
    device.add_default("legacy-ol-flags", "0");
  } else if (device.is("net_memif")) {
    // The client's choices hold for both ends.
    constexpr int largest_ring = 14;
    const int ring = std::min(std::countr_zero(options.descriptors), largest_ring);
    device.add_default("rsize", std::to_string(ring));
    // The driver never clears the flag that joins a buffer to the next, so once a frame has taken
    // several, the short ones that follow it in the ring run together.
    const unsigned buffer = RTE_ALIGN_CEIL(options.mtu + link_header_size, 2048U);
    device.add_default("bsize", std::to_string(buffer));
  } else if (device.is("net_af_packet")) {
    const unsigned frame = packet_ring_frame(device, options.mtu);
    device.add_default("framesz", std::to_string(frame));
    device.add_default("blocksz", std::to_string(std::max(frame, 4096U)));
    device.add_default("framecnt", std::to_string(options.descriptors));
  }
  if (options.queues != 0) {
    if (device.is("net_af_packet")) device.add_default("qpairs", std::to_string(options.queues));
    if (device.is("net_vhost") || device.is("net_virtio_user")) {
      device.add_default("queues", std::to_string(options.queues));
    }
  }
  return device;
}

/// PCI devices were probed as the EAL started.
Result<std::uint16_t> probe(const DeviceString& device) {
  if (const auto path = device.listening_path()) remove_dead_socket(*path);
  const int status = device.is_pci() ? 0 : rte_dev_probe(device.to_string().c_str());
  std::uint16_t id = 0;
  if (status < 0 || rte_eth_dev_get_port_by_name(device.name().c_str(), &id) != 0) {
    return fail("DPDK cannot open {}: {}", net::printable(device.name()),
                dpdk_error(status < 0 ? status : ENODEV));
  }
  return id;
}

class EthdevPort final : public Port {
 public:
  EthdevPort(PortOptions options, const EthdevContext& context, const DeviceString& device)
      : Port(context.pool),
        options_(std::move(options)),
        context_(context),
        device_(with_defaults(device, options_)),
        bond_(device.is("net_bonding")),
        paused_(device.find("rx_pcap").has_value()) {
    status_.name = options_.name;
    status_.mtu = options_.mtu;
    // These see a whole segment. The others have one peer, who cannot know a random address.
    status_.checks_mac = device.is_pci() || bond_ || device.is("net_af_packet") ||
                         options_.mac.has_value() || !options_.tap.empty();
  }
  ~EthdevPort() override { close(); }

  Result<> open() {
    const auto devices = devices_of(options_);
    for (const auto& member : std::span(devices).subspan(1)) {
      members_.push_back(TRY(probe(with_defaults(member, options_))));
      device_.add(bond_member_key, member.name());
    }
    if (!device_.connects_once()) return start();

    // Workers need the number of queues, and the peer a steady address, before there is a device.
    const auto queues = std::strtoul(device_.find("queues").value_or("1").c_str(), nullptr, 10);
    options_.queues = std::max<unsigned>({options_.queues, static_cast<unsigned>(queues), 1});
    status_.rx_queues = status_.tx_queues = options_.queues;
    status_.driver = device_.is("net_memif") ? "net_memif" : "net_virtio_user";
    rte_eth_random_addr(status_.mac.bytes.data());
    const auto given = net::MacAddress::parse(device_.find("mac").value_or(""));
    options_.mac = status_.mac = options_.mac.value_or(given.value_or(status_.mac));
    // Any other failure than a missing peer is a mistake in the config.
    const auto started = start();
    const auto path = device_.find("path");
    const bool peer_missing = device_.is("net_memif") ? configured_ : path && !id_;
    if (!started) close();
    return peer_missing ? Result<>() : started;
  }

  std::size_t receive(unsigned queue, Packets packets) override {
    if (!running_.load(std::memory_order_acquire) || paused_) return 0;
    return rte_eth_rx_burst(*id_, queue, packets.data(), packets.size());
  }

  std::size_t transmit(unsigned queue, Packets packets) override {
    if (!running_.load(std::memory_order_acquire)) return 0;
    return rte_eth_tx_burst(*id_, queue, packets.data(), packets.size());
  }

  /// A bond sends its LACP frames from inside a burst, which must come every 100 ms.
  bool flush(unsigned queue) override {
    if (bond_) transmit(queue, {});
    return false;
  }

  void play_capture() override { paused_ = false; }

  void maintain(GracePeriods& grace_periods) override {
    if (running_) follow_promiscuous();
    rte_eth_link link{};
    if (running_ && rte_eth_link_get_nowait(*id_, &link) != 0) link = {};
    status_.up = link.link_status == RTE_ETH_LINK_UP && interface_is_up();
    status_.megabits = link.link_speed == RTE_ETH_SPEED_NUM_UNKNOWN ? 0 : link.link_speed;
    if (status_.up || !device_.connects_once() || Clock::now() < next_attempt_) return;

    if (running_.exchange(false)) {
      // virtio-user's handler of the lost link runs a little later, and needs the device.
      in_use_until_ = grace_periods.begin();
      return;
    }
    if (!grace_periods.is_over(in_use_until_)) return;
    earlier_ = counters();
    close();
    if (!start()) close();
  }

  [[nodiscard]] PortCounters counters() const override {
    PortCounters sum = earlier_;
    if (rte_eth_stats stats{}; id_ && rte_eth_stats_get(*id_, &stats) == 0) {
      sum.rx_packets += stats.ipackets;
      sum.rx_bytes += stats.ibytes;
      sum.rx_missed += stats.imissed + stats.rx_nombuf;
      sum.rx_errors += stats.ierrors;
      sum.tx_packets += stats.opackets;
      sum.tx_bytes += stats.obytes;
      sum.tx_errors += stats.oerrors;
    }
    return sum;
  }

 private:
  /// The drivers that sit on a Linux interface report a link that is up, whatever becomes of it.
  bool interface_is_up() {
    const auto name = device_.find("iface");
    if (!name || !(device_.is("net_af_packet") || device_.is("net_pcap"))) return true;
    const unsigned index = if_nametoindex(name->c_str());
    if (!ifindex_) ifindex_ = index;
    if (index == ifindex_) return has_carrier(*name);
    if (!std::exchange(gone_, true)) {
      log::error("port {}: {} is gone; restart to use it again", status_.name, *name);
    }
    return false;
  }

  Result<> start() {
    next_attempt_ = Clock::now() + reconnect_period;
    dpdk_error(0);  // Forgets what earlier devices logged.
    id_ = TRY(probe(device_));
    TRY(configure());
    configured_ = true;
    if (const int status = rte_eth_dev_start(*id_); status < 0) return refused("start", status);
    set_filters();
    running_.store(true, std::memory_order_release);
    return {};
  }

  void close() {
    if (!id_) return;
    rte_eth_dev_info info{};
    const bool known = rte_eth_dev_info_get(*id_, &info) == 0;
    rte_eth_dev_stop(*id_);
    rte_eth_dev_close(*id_);
    if (known && !device_.is_pci()) rte_dev_remove(info.device);
    id_.reset();
  }

  [[nodiscard]] std::unexpected<std::string> refused(std::string_view step, int status) const {
    return fail("cannot {} {}: {}", step, net::printable(device_.name()), dpdk_error(status));
  }

  [[nodiscard]] unsigned wanted_queues(unsigned most) const {
    if (options_.queues != 0) return options_.queues;
    if (device_.is_pci() || bond_) return std::min(context_.workers, most);
    // These have as many as their device string says, and all must be polled.
    for (const char* driver : {"net_af_packet", "net_pcap", "net_vhost", "net_virtio_user"}) {
      if (device_.is(driver)) return most;
    }
    return 1;
  }

  /// A bond learns its limits from its members only once it is configured.
  Result<rte_eth_dev_info> limits() const {
    rte_eth_dev_info info{};
    if (const int status = rte_eth_dev_info_get(*id_, &info); status < 0) {
      return refused("query", status);
    }
    for (const std::uint16_t id : members_) {
      rte_eth_dev_info member{};
      if (rte_eth_dev_info_get(id, &member) != 0) continue;
      info.max_rx_queues = std::min(info.max_rx_queues, member.max_rx_queues);
      info.max_tx_queues = std::min(info.max_tx_queues, member.max_tx_queues);
      info.flow_type_rss_offloads &= member.flow_type_rss_offloads;
    }
    return info;
  }

  Result<> configure() {
    const auto info = TRY(limits());
    const unsigned rx_queues = wanted_queues(info.max_rx_queues);
    const unsigned tx_queues = std::max(1U, wanted_queues(info.max_tx_queues));
    if (rx_queues > info.max_rx_queues || tx_queues > info.max_tx_queues) {
      return fail("{} has only {} queues", device_.name(),
                  std::min(info.max_rx_queues, info.max_tx_queues));
    }

    // NOLINTNEXTLINE(bugprone-invalid-enum-default-initialization): DPDK wants unused parts zero.
    rte_eth_conf conf{};
    // These two report a limit of 1500, and carry whatever their rings and our buffers hold.
    const bool any_mtu = device_.is("net_af_packet") || device_.is("net_memif");
    conf.rxmode.mtu = any_mtu ? RTE_ETHER_MTU : options_.mtu;
    const std::uint64_t hashed =
        info.flow_type_rss_offloads & (RTE_ETH_RSS_IP | RTE_ETH_RSS_TCP | RTE_ETH_RSS_UDP);
    if (rx_queues > 1 && hashed != 0) {
      conf.rxmode.mq_mode = RTE_ETH_MQ_RX_RSS;
      conf.rx_adv_conf.rss_conf.rss_hf = hashed;
    }
    // Checksums are updated, not computed, so this is the one offload that helps. It needs all
    // buffers to be of one pool, and a bond has another for LACP.
    if (context_.only_pool && !bond_) {
      conf.txmode.offloads = info.tx_offload_capa & RTE_ETH_TX_OFFLOAD_MBUF_FAST_FREE;
    }
    int status = rte_eth_dev_configure(*id_, rx_queues, tx_queues, &conf);
    if (status < 0) return refused("configure", status);
    // ixgbe and mlx5 program the hardware's limit here, and i40e and ice allow it only when
    // stopped.
    if (conf.rxmode.mtu != RTE_ETHER_MTU) status = rte_eth_dev_set_mtu(*id_, conf.rxmode.mtu);
    if (status < 0 && status != -ENOTSUP) return refused("set the MTU of", status);

    auto rx_size = static_cast<std::uint16_t>(options_.descriptors);
    auto tx_size = rx_size;
    status = rte_eth_dev_adjust_nb_rx_tx_desc(*id_, &rx_size, &tx_size);
    const int node = pool()->socket_id;
    for (unsigned queue = 0; queue < rx_queues && status == 0; ++queue) {
      status = rte_eth_rx_queue_setup(*id_, queue, rx_size, node, nullptr, pool());
    }
    for (unsigned queue = 0; queue < tx_queues && status == 0; ++queue) {
      status = rte_eth_tx_queue_setup(*id_, queue, tx_size, node, nullptr);
    }
    if (status < 0) return refused("set up the queues of", status);
    status_.driver = info.driver_name;
    status_.rx_queues = rx_queues;
    status_.tx_queues = tx_queues;
    return {};
  }

  /// Devices that have no filters refuse these calls, and need none of them.
  void set_filters() {
    rte_ether_addr own{};
    rte_eth_macaddr_get(*id_, &own);
    std::ranges::copy(own.addr_bytes, status_.mac.bytes.begin());
    if (options_.mac && *options_.mac != status_.mac) {
      status_.mac = *options_.mac;
      std::ranges::copy(status_.mac.bytes, own.addr_bytes);
      // An AF_PACKET interface keeps its address, so that Linux ignores the frames for ours.
      if (device_.is("net_af_packet") || rte_eth_dev_default_mac_addr_set(*id_, &own) != 0) {
        rte_eth_promiscuous_enable(*id_);
      }
    }
    // The TAP's groups, for neighbour discovery and OSPF, are not known to the device.
    if (!options_.tap.empty() && rte_eth_allmulticast_enable(*id_) != 0) {
      rte_eth_promiscuous_enable(*id_);
    }
    always_promiscuous_ = rte_eth_promiscuous_get(*id_) == 1;
    made_promiscuous_ = false;
  }

  /// A device's filter holds few addresses, and there may be one for each of 4,000 VLANs.
  void follow_promiscuous() {
    const bool wanted = promiscuous_;
    if (always_promiscuous_ || std::exchange(made_promiscuous_, wanted) == wanted) return;
    const int status =
        wanted ? rte_eth_promiscuous_enable(*id_) : rte_eth_promiscuous_disable(*id_);
    if (wanted && status != 0 && status != -ENOTSUP) {
      log::error("port {}: cannot receive for the interfaces above {}: {}", status_.name,
                 options_.tap, dpdk_error(status));
    }
  }

  PortOptions options_;
  EthdevContext context_;
  DeviceString device_;
  bool bond_;
  std::atomic<bool> paused_;
  std::vector<std::uint16_t> members_;
  std::optional<std::uint16_t> id_;
  std::optional<unsigned> ifindex_;
  bool gone_ = false;
  bool configured_ = false;
  bool always_promiscuous_ = false;
  bool made_promiscuous_ = false;
  std::atomic<bool> running_;       ///< Workers may use `id_`.
  std::uint64_t in_use_until_ = 0;  ///< The grace period that began when they were told not to.
  Clock::time_point next_attempt_;
  PortCounters earlier_;  ///< Of connections that have ended.
};

}  // namespace

Result<std::unique_ptr<Port>> open_ethdev_port(const PortOptions& options,
                                               const EthdevContext& context) {
  const auto device = TRY(DeviceString::parse(options.device));
  auto port = std::make_unique<EthdevPort>(options, context, device);
  TRY(port->open());
  return port;
}

}  // namespace fourmap::dataplane
