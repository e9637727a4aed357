#include "bench/headline/router.hpp"

#include <immintrin.h>
#include <rte_fib.h>
#include <rte_mbuf.h>

#include "dataplane/packet/header.hpp"
#include "dataplane/table/record.hpp"

namespace fourmap::bench {
namespace {

using namespace dataplane;

constexpr std::uint16_t to_core = 1, first_neighbour = to_core + core_ports;
constexpr std::uint64_t mac_mask = 0xffff'ffff'ffff;
constexpr std::size_t prefetch_distance = 8;

bool is_sound(const std::uint8_t* header, std::size_t room) {
  const std::size_t length = net::load<std::uint16_t>(header + ipv4::total_length);
  return header[0] == ipv4::plain_version && length >= ipv4::size && length <= room &&
         header[ipv4::ttl] > 1 && net::checksum(net::sum_words<5>(header)) == 0;
}

void count_hop(std::uint8_t* header) {
  --header[ipv4::ttl];
  // The TTL is the low octet of its 16 bits, as this machine reads them.
  const std::uint32_t raised = net::load_raw<std::uint16_t>(header + ipv4::checksum) + 1;
  net::store_raw<std::uint16_t>(header + ipv4::checksum, raised + (raised >= 0xffff ? 1 : 0));
}

}  // namespace

Fib make_router_fib(const Blocks& remote) {
  std::vector<Route> routes;
  for (const auto& block : remote) {
    if (!local_block.covers(block)) routes.push_back({block, to_core});
  }
  for (unsigned number = 0; number < customers.routes(); ++number) {
    const net::Ipv4Prefix block = customer_route(number);
    routes.push_back({block, std::uint16_t(first_neighbour + neighbour_of(block.address()))});
  }
  std::ranges::sort(routes, {}, &Route::block);
  return make_fib(routes);
}

PlainRouter::PlainRouter(rte_fib* fib, std::vector<Queue*> ports, std::size_t burst)
    : fib_(fib), ports_(std::move(ports)), burst_(burst), adjacencies_(to_core) {
  const auto add = [&](const Path& path) {
    const LinkHeader link = LinkHeader::make(path, ethernet::ipv4);
    Adjacency& added = adjacencies_.emplace_back(
        Adjacency{.link_size = link.length, .mtu = 1500, .port = path.port});
    std::copy_n(link.bytes.end() - 2 - added.link.size(), added.link.size(), added.link.begin());
    std::memcpy(&inputs_[path.port].mac, path.source.bytes.data(), path.source.bytes.size());
    inputs_[path.port].vlans[path.vlan] = true;
  };
  for (unsigned number = 0; number < core_ports; ++number) add(core_path(number));
  adjacencies_[to_core].alternatives = core_ports - 1;
  for (std::uint32_t number = 0; number < customers.neighbours; ++number)
    add(neighbour_path(number));
}

std::size_t PlainRouter::poll() {
  std::size_t total = 0;
  for (PortId port = 0; port < all_ports; ++port) {
    std::array<rte_mbuf*, largest_burst> packets;
    std::size_t count = 0;
    for (std::size_t more = 1; more != 0 && count < burst_; count += more) {
      more = ports_[port]->receive(std::span(packets).subspan(count, burst_ - count));
    }
    if (count != 0) route(std::span(packets).first(count), inputs_[port]);
    total += count;
  }
  return total;
}

void PlainRouter::route(std::span<rte_mbuf*> packets, const Input& input) {
  std::array<std::uint8_t*, largest_burst> headers;
  std::array<std::uint32_t, largest_burst> destinations;
  std::array<std::uint64_t, largest_burst> next_hops;
  const auto prefetch = [&](std::size_t i) {
    if (i < packets.size()) __builtin_prefetch(rte_pktmbuf_mtod(packets[i], void*), 1);
  };
  for (std::size_t i = 0; i < prefetch_distance; ++i) prefetch(i);
  for (std::size_t i = 0; i < packets.size(); ++i) {
    prefetch(i + prefetch_distance);
    auto* const frame = rte_pktmbuf_mtod(packets[i], std::uint8_t*);
    std::size_t link_size = ethernet::size, vlan = 0;
    if (net::load<std::uint16_t>(frame + ethernet::type) == ethernet::vlan) {
      vlan = net::load<std::uint16_t>(frame + ethernet::size) & ethernet::vlan_mask;
      link_size += ethernet::tag_size;
    }
    std::uint8_t* const header = headers[i] = frame + link_size;
    const bool good = (net::load_raw<std::uint64_t>(frame) & mac_mask) == input.mac &&
                      input.vlans[vlan] && net::load<std::uint16_t>(header - 2) == ethernet::ipv4 &&
                      is_sound(header, packets[i]->data_len - link_size);
    // No route leads to 0.0.0.0.
    destinations[i] = good ? net::load<std::uint32_t>(header + ipv4::destination) : 0;
  }

  rte_fib_lookup_bulk(fib_, destinations.data(), next_hops.data(), int(packets.size()));

  std::array<std::array<rte_mbuf*, largest_burst>, all_ports> leaving;
  std::array<std::size_t, all_ports> counts{};
  for (std::size_t i = 0; i < packets.size(); ++i) {
    rte_mbuf* const packet = packets[i];
    std::uint8_t* const header = headers[i];
    const Adjacency* next_hop = &adjacencies_[next_hops[i]];
    if (next_hop->alternatives != 0) {
      // A NIC would give it this hash for nothing.
      const auto hash = _mm_crc32_u64(net::load_raw<std::uint32_t>(header + ipv4::size),
                                      net::load_raw<std::uint64_t>(header + ipv4::source));
      next_hop += hash & next_hop->alternatives;
    }
    const std::uint32_t length = net::load<std::uint16_t>(header + ipv4::total_length);
    if (length > next_hop->mtu) [[unlikely]] {
      rte_pktmbuf_free(packet);
      continue;
    }
    count_hop(header);
    const std::uint32_t link_size = next_hop->link_size, port = next_hop->port;
    net::store_raw(header - 2 - next_hop->link.size(), next_hop->link);
    packet->data_off = header - link_size - static_cast<std::uint8_t*>(packet->buf_addr);
    packet->pkt_len = length + link_size;
    packet->data_len = length + link_size;
    leaving[port][counts[port]++] = packet;
  }
  for (PortId port = 0; port < all_ports; ++port) {
    if (counts[port] != 0) ports_[port]->transmit(std::span(leaving[port]).first(counts[port]));
  }
}

}  // namespace fourmap::bench
