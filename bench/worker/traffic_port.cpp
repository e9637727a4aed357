#include "bench/worker/traffic_port.hpp"

#include <rte_mbuf.h>

#include "dataplane/header.hpp"

namespace fourmap::bench {
namespace {

using namespace dataplane;

constexpr std::size_t udp_length = 64 - ethernet::size - ipv4::size;

/// Where the headers of a kind of traffic lie in its frames; 0 if it has no such header.
struct Layout {
  std::size_t ipv6, ipv4, udp, size;
};

constexpr Layout layout_of(Traffic traffic) {
  Layout at{.udp = ethernet::size};
  if (traffic != Traffic::ipv4) at.ipv6 = std::exchange(at.udp, at.udp + ipv6::size);
  if (traffic != Traffic::translated) at.ipv4 = std::exchange(at.udp, at.udp + ipv4::size);
  at.size = at.udp + udp_length;
  return at;
}

void write_frame(std::uint8_t* frame, Traffic traffic, const Peer& from, const Peer& to) {
  const Layout at = layout_of(traffic);
  net::store<std::uint16_t>(frame + ethernet::type, at.ipv6 != 0 ? ethernet::ipv6 : ethernet::ipv4);
  net::Sum addresses = 0;
  if (at.ipv6 != 0) {
    store_words(
        frame + at.ipv6,
        Ipv6Header{.payload_length = static_cast<std::uint16_t>(at.size - at.ipv6 - ipv6::size),
                   .next_header = at.ipv4 != 0 ? protocol::ipv4 : protocol::udp,
                   .hop_limit = 64}
            .pack());
    net::store_raw(frame + at.ipv6 + ipv6::source, from.ipv6);
    net::store_raw(frame + at.ipv6 + ipv6::destination, to.ipv6);
    addresses = net::sum_words<8>(frame + at.ipv6 + ipv6::source);
  }
  if (at.ipv4 != 0) {
    store_words(frame + at.ipv4, Ipv4Header{.total_length = ipv4::size + udp_length,
                                            .ttl = 64,
                                            .protocol = protocol::udp,
                                            .source = from.ipv4,
                                            .destination = to.ipv4}
                                     .pack());
    addresses = net::sum_words<2>(frame + at.ipv4 + ipv4::source);
  }
  net::store<std::uint64_t>(frame + at.udp, 0xc000'0007'0000'0000 | udp_length << 16);
  const std::uint16_t checksum = net::checksum(addresses + net::word(protocol::udp + udp_length) +
                                               net::sum({frame + at.udp, udp_length}));
  net::store_raw<std::uint16_t>(frame + at.udp + udp::checksum, checksum == 0 ? 0xffff : checksum);
}

}  // namespace

TrafficPort::TrafficPort(rte_mempool* pool, const Scene& scene, Traffic traffic)
    : pool_(pool), traffic_(traffic) {
  const Layout at = layout_of(traffic);
  const bool outbound = traffic == Traffic::ipv4;
  patches_.reserve(scene.peers().size());
  for (const Peer& peer : scene.peers()) {
    write_frame(frame_.data(), traffic, outbound ? scene.local() : peer,
                outbound ? peer : scene.local());
    patches_.push_back({peer.ipv6, net::big_endian(peer.ipv4.value),
                        net::load_raw<std::uint16_t>(&frame_[at.ipv4 + ipv4::checksum]),
                        net::load_raw<std::uint16_t>(&frame_[at.udp + udp::checksum])});
  }
}

template <Traffic Kind>
void TrafficPort::fill(std::span<rte_mbuf*> packets) {
  constexpr Layout at = layout_of(Kind);
  constexpr std::size_t look_ahead = 128;
  if (next_ + packets.size() + look_ahead > patches_.size()) next_ = 0;
  const Patch* patch = &patches_[next_];
  next_ += packets.size();
  for (rte_mbuf* packet : packets) {
    auto* const frame = rte_pktmbuf_mtod(packet, std::uint8_t*);
    packet->data_len = at.size;
    packet->pkt_len = at.size;
    std::memcpy(frame, frame_.data(), at.size);
    if constexpr (at.ipv6 != 0) net::store_raw(frame + at.ipv6 + ipv6::source, patch->ipv6);
    if constexpr (at.ipv4 != 0) {
      net::store_raw(frame + at.ipv4 + (at.ipv6 != 0 ? ipv4::source : ipv4::destination),
                     patch->ipv4);
      net::store_raw(frame + at.ipv4 + ipv4::checksum, patch->header_checksum);
    }
    net::store_raw(frame + at.udp + udp::checksum, patch->udp_checksum);
    // A NIC would fetch the next frames at no cost to the CPU, and leave its caches alone.
    __builtin_prefetch(patch + look_ahead, 0, 0);
    ++patch;
  }
}

std::size_t TrafficPort::receive(std::span<rte_mbuf*> packets) {
  if (rte_pktmbuf_alloc_bulk(pool_, packets.data(), packets.size()) != 0) return 0;
  if (traffic_ == Traffic::ipv4) fill<Traffic::ipv4>(packets);
  if (traffic_ == Traffic::translated) fill<Traffic::translated>(packets);
  if (traffic_ == Traffic::encapsulated) fill<Traffic::encapsulated>(packets);
  return packets.size();
}

std::size_t TrafficPort::transmit(std::span<rte_mbuf*> packets) {
  for (const rte_mbuf* packet : recording_ != nullptr ? packets : packets.first(0)) {
    const auto* const frame = rte_pktmbuf_mtod(packet, const std::uint8_t*);
    recording_->emplace_back(frame, frame + packet->data_len);
  }
  rte_pktmbuf_free_bulk(packets.data(), packets.size());
  return packets.size();
}

}  // namespace fourmap::bench
