#include "dataplane/ports/rss.hpp"

#include <rte_ethdev.h>

#include <algorithm>
#include <array>
#include <string_view>

namespace fourmap::dataplane {
namespace {

/// A kind is hashed if a device has all of the types `exact`, or else the type of its whole family.
struct HashedBy {
  RssGaps::Kind kind;
  std::uint64_t exact;
  std::uint64_t family;
};

constexpr std::array<HashedBy, 7> hashed_by{{
    {RssGaps::ipv4_tcp_udp, RTE_ETH_RSS_NONFRAG_IPV4_TCP | RTE_ETH_RSS_NONFRAG_IPV4_UDP,
     RTE_ETH_RSS_IPV4},
    {RssGaps::ipv4_fragments, RTE_ETH_RSS_FRAG_IPV4, RTE_ETH_RSS_IPV4},
    {RssGaps::ipv4_other, RTE_ETH_RSS_NONFRAG_IPV4_OTHER, RTE_ETH_RSS_IPV4},
    {RssGaps::ipv6_tcp_udp, RTE_ETH_RSS_NONFRAG_IPV6_TCP | RTE_ETH_RSS_NONFRAG_IPV6_UDP,
     RTE_ETH_RSS_IPV6},
    {RssGaps::ipv6_fragments, RTE_ETH_RSS_FRAG_IPV6, RTE_ETH_RSS_IPV6},
    {RssGaps::ipv6_other, RTE_ETH_RSS_NONFRAG_IPV6_OTHER, RTE_ETH_RSS_IPV6},
    {RssGaps::ipv4_in_ipv6, RTE_ETH_RSS_NONFRAG_IPV6_OTHER, RTE_ETH_RSS_IPV6},
}};

/// The E810 hashes by packet type. `ice_rss_hash_set` ignores the RSS types for fragments that the
/// driver reports, and its profile for IPv6 leaves out the packet types of IPv4 in IPv6. iavf asks
/// an E810 for no fragments either, and cannot be told here from iavf on an X710.
bool is_e810(std::string_view driver) {
  return driver.starts_with("net_ice") || driver == "net_iavf";
}

/// Their peer, or Linux, chooses the queue of each flow without being asked.
bool peer_spreads(std::string_view driver) {
  constexpr std::array drivers{"net_virtio", "net_vhost", "net_memif", "net_af_packet",
                               "net_pcap",   "net_ring",  "net_tap"};
  return std::ranges::any_of(drivers, [=](const char* name) { return driver.starts_with(name); });
}

}  // namespace

RssGaps configure_rss(const rte_eth_dev_info& info, unsigned rx_queues, rte_eth_conf& conf) {
  if (rx_queues <= 1) return {RssGaps::all, 1};
  const std::string_view driver = info.driver_name != nullptr ? info.driver_name : "";
  // i40e hashes SCTP only under its own type, and not as other IP.
  const std::uint64_t types = info.flow_type_rss_offloads & (RTE_ETH_RSS_IP | RTE_ETH_RSS_TCP |
                                                             RTE_ETH_RSS_UDP | RTE_ETH_RSS_SCTP);
  RssGaps gaps{.queues = static_cast<std::uint16_t>(rx_queues)};
  if (types == 0) return peer_spreads(driver) ? gaps : RssGaps{RssGaps::all, 1};

  conf.rxmode.mq_mode = RTE_ETH_MQ_RX_RSS;
  conf.rx_adv_conf.rss_conf.rss_hf = types;
  for (const auto& [kind, exact, family] : hashed_by) {
    if ((types & exact) != exact && (types & family) == 0) gaps.kinds |= kind;
  }
  if (is_e810(driver)) {
    gaps.kinds |= RssGaps::ipv4_fragments | RssGaps::ipv6_fragments | RssGaps::ipv4_in_ipv6;
  }
  return gaps;
}

}  // namespace fourmap::dataplane
