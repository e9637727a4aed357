// Receive-side scaling (RSS): what to ask of a device, and what it will leave undone.
#pragma once

#include <cstdint>

struct rte_eth_conf;
struct rte_eth_dev_info;

namespace fourmap::dataplane {

/// The traffic that a device does not spread over the workers.
struct alignas(4) RssGaps {
  enum Kind : std::uint16_t {
    ipv4_tcp_udp = 1 << 0,
    ipv4_fragments = 1 << 1,
    ipv4_other = 1 << 2,
    ipv6_tcp_udp = 1 << 3,
    ipv6_fragments = 1 << 4,
    ipv6_other = 1 << 5,
    ipv4_in_ipv6 = 1 << 6,
    all = (1 << 7) - 1,
  };

  /// It gives these no hash, so that they all arrive on queue 0.
  std::uint16_t kinds = 0;
  /// It spreads the rest over so many queues. 0 for all that the port has.
  std::uint16_t queues = 0;

  bool operator==(const RssGaps&) const = default;
};

/// Fills in the RSS of `conf`. A bond's `info` does not name its members' drivers, so add the
/// `kinds` that this returns for each member.
RssGaps configure_rss(const rte_eth_dev_info& info, unsigned rx_queues, rte_eth_conf& conf);

}  // namespace fourmap::dataplane
