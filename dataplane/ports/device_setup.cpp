#include "dataplane/ports/device_setup.hpp"

#include <rte_ethdev.h>

#include "dataplane/api/machine.hpp"
#include "dataplane/api/memif_settings.hpp"
#include "net/try.hpp"

namespace fourmap::dataplane {
namespace {

/// This driver reports two queues for all its chips. The 8254x have one, and ignore the second.
bool has_one_queue(const Device& device) { return device.driver() == "net_e1000_em"; }

unsigned wanted_queues(const Device& device, const PortOptions& options, unsigned workers,
                       unsigned most) {
  const DeviceString& string = device.string();
  if (has_one_queue(device)) return 1;
  if (options.queues != 0) return options.queues;
  if (device.driver() == "net_vmxnet3") return std::bit_floor(std::min(workers, most));
  if (string.is_pci() || string.is("net_bonding")) return std::min(workers, most);
  // These have as many as their device string says, and all must be polled.
  for (const char* driver : {"net_af_packet", "net_pcap", "net_vhost", "net_virtio_user"}) {
    if (string.is(driver)) return most;
  }
  return 1;
}

/// A bond learns its limits from its members only once it is configured.
Result<rte_eth_dev_info> limits_of(const Device& device, std::span<const Device* const> members) {
  rte_eth_dev_info info{};
  if (const int status = rte_eth_dev_info_get(device.id(), &info); status < 0) {
    return device.refused("query", status);
  }
  for (const Device* each : members) {
    rte_eth_dev_info member{};
    if (rte_eth_dev_info_get(each->id(), &member) != 0) continue;
    info.max_rx_queues = std::min(info.max_rx_queues, member.max_rx_queues);
    info.max_tx_queues = std::min(info.max_tx_queues, member.max_tx_queues);
    if (has_one_queue(*each)) info.max_rx_queues = info.max_tx_queues = 1;
    info.flow_type_rss_offloads &= member.flow_type_rss_offloads;
  }
  return info;
}

Result<> set_up_queues(const Device& device, const Queues& queues, unsigned descriptors,
                       rte_mempool* pool) {
  auto rx_size = static_cast<std::uint16_t>(descriptors);
  auto tx_size = rx_size;
  int status = rte_eth_dev_adjust_nb_rx_tx_desc(device.id(), &rx_size, &tx_size);
  for (unsigned queue = 0; queue < queues.rx && status == 0; ++queue) {
    status = rte_eth_rx_queue_setup(device.id(), queue, rx_size, pool->socket_id, nullptr, pool);
  }
  for (unsigned queue = 0; queue < queues.tx && status == 0; ++queue) {
    status = rte_eth_tx_queue_setup(device.id(), queue, tx_size, pool->socket_id, nullptr);
  }
  if (status < 0) return device.refused("set up the queues of", status);
  return {};
}

}  // namespace

DeviceString with_defaults(DeviceString device, const PortOptions& options) {
  if (device.is("net_vhost")) {
    // Only so does the driver mark what a guest leaves unfinished as the virtio driver does.
    device.add_default("legacy-ol-flags", "0");
  } else if (device.is("net_virtio_user") && device.socket_path()) {
    device.add_default("queue_size", std::to_string(options.descriptors));
  } else if (device.is("net_memif")) {
    const MemifSettings usual = MemifSettings::defaults(options);
    device.add_default("rsize", std::to_string(usual.ring_bits));
    device.add_default("bsize", std::to_string(usual.buffer_size));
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

bool takes_offloads(const DeviceString& device) {
  return device.is("net_vhost") || device.is("net_virtio_user");
}

Result<Queues> configure_device(const Device& device, std::span<const Device* const> members,
                                const PortOptions& options, const EthdevContext& context) {
  const DeviceString& string = device.string();
  const auto info = TRY(limits_of(device, members));
  Queues queues{wanted_queues(device, options, context.workers, info.max_rx_queues),
                std::max(1U, wanted_queues(device, options, context.workers, info.max_tx_queues))};
  if (queues.rx > info.max_rx_queues || queues.tx > info.max_tx_queues) {
    return fail("{} has only {} queues", string.name(),
                std::min(info.max_rx_queues, info.max_tx_queues));
  }

  // NOLINTNEXTLINE(bugprone-invalid-enum-default-initialization): DPDK wants unused parts zero.
  rte_eth_conf conf{};
  // These two report a limit of 1500, and carry whatever their rings and our buffers hold.
  const bool any_mtu = string.is("net_af_packet") || string.is("net_memif");
  conf.rxmode.mtu = any_mtu ? RTE_ETHER_MTU : options.mtu;
  queues.rss_gaps = configure_rss(info, queues.rx, conf);
  for (const Device* each : members) {
    rte_eth_conf unused = conf;
    if (rte_eth_dev_info member{}; rte_eth_dev_info_get(each->id(), &member) == 0) {
      queues.rss_gaps.kinds |= configure_rss(member, queues.rx, unused).kinds;
    }
  }
  if (takes_offloads(string)) {
    // Only with these does virtio-user read the header that says what is unfinished.
    conf.rxmode.offloads |=
        info.rx_offload_capa & (RTE_ETH_RX_OFFLOAD_TCP_CKSUM | RTE_ETH_RX_OFFLOAD_UDP_CKSUM);
  }
  // Checksums are updated, not computed, so this is the one offload that helps. It needs all
  // buffers to be of one pool, and a bond has another for LACP.
  if (context.only_pool && members.empty()) {
    conf.txmode.offloads = info.tx_offload_capa & RTE_ETH_TX_OFFLOAD_MBUF_FAST_FREE;
  }
  int status = rte_eth_dev_configure(device.id(), queues.rx, queues.tx, &conf);
  if (status < 0) return device.refused("configure", status);
  // ixgbe and mlx5 program the hardware's limit here, and i40e and ice allow it only when stopped.
  if (conf.rxmode.mtu != RTE_ETHER_MTU) status = rte_eth_dev_set_mtu(device.id(), conf.rxmode.mtu);
  if (status < 0 && status != -ENOTSUP) return device.refused("set the MTU of", status);
  TRY(set_up_queues(device, queues, options.descriptors, context.pool));
  return queues;
}

}  // namespace fourmap::dataplane
