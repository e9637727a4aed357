#include "bench/worker/traffic_port.hpp"

#include <rte_mbuf.h>

#include <random>

#include "bench/scene/harness.hpp"
#include "dataplane/table/table.hpp"

namespace fourmap::bench {
namespace {

using namespace dataplane;

constexpr std::size_t look_ahead = 128;

/// A NIC would fetch the next frames at no cost to the CPU.
void fetch_early(const void* bytes) { __builtin_prefetch(bytes, 0, 2); }

Pool new_pool() {
  auto pool = make_pool({.numa_node = hugepage_heap()});
  if (!pool) throw std::runtime_error(pool.error());
  return std::move(*pool);
}

void spoil(Peer& local, Peer& peer, Flood flood, Traffic traffic, Scene& scene,
           std::mt19937& random) {
  const Table& table = scene.tables().current();
  if (flood == Flood::forged && traffic == Traffic::ipv4) local = scene.peers().front();
  if (flood == Flood::forged) peer.ipv6.bytes[2] ^= 0x08;
  if (flood == Flood::misbound) peer.ipv6 = table.local_rule(local.ipv4)->prefix.embed(peer.ipv4);
  while (flood == Flood::unroutable &&
         table.index().lpm(BlockIndex::destination).lookup(peer.ipv4.value) != 0) {
    peer.ipv4.value = random();
  }
}

}  // namespace

TrafficPort::TrafficPort(Scene& scene, Traffic traffic, const Mix& mix)
    : pool_(new_pool()), traffic_(traffic) {
  const Layout at = layout_of(traffic);
  const net::MappingPrefix own = scene.tables().current().local_rule(scene.local().ipv4)->prefix;
  for (std::uint16_t number = 0; mix.circuits && number < many_circuits; ++number) {
    const net::Ipv4Address host{block_of_circuit(number).address().value + 10};
    customers_.push_back({host, own.embed(host)});
  }
  std::mt19937 random(6);
  patches_.reserve(scene.peers().size());
  for (Peer peer : scene.peers()) {
    Peer local = scene.local();
    if (mix.circuits) local = customers_[circuits_.emplace_back(random() % many_circuits)];
    spoil(local, peer, mix.flood, traffic, scene, random);
    if (!mix.oddities.empty() && random() % 10 == 0) {
      Odd& odd = odd_.emplace_back(patches_.size(), mix.oddities[random() % mix.oddities.size()]);
      std::copy_n(make_frame(traffic, odd.oddity, local, peer).begin(), at.size, odd.bytes.begin());
    }
    sources_.push_back(peer.ipv6);
    frame_ = make_frame(traffic, Oddity::none, local, peer);
    patches_.push_back({net::big_endian(peer.ipv4.value),
                        net::load_raw<std::uint16_t>(&frame_[at.ipv4 + ipv4::checksum]),
                        net::load_raw<std::uint16_t>(&frame_[at.payload + udp::checksum])});
  }
  odd_.resize(odd_.size() + look_ahead, {.position = SIZE_MAX});
  rewind();
}

void TrafficPort::rewind(double share) {
  next_ = static_cast<std::size_t>(share * double(patches_.size()));
  next_odd_ = std::ranges::lower_bound(odd_, next_, {}, &Odd::position);
  counts_ = {};
}

template <Traffic Kind>
void TrafficPort::fill(std::span<rte_mbuf*> packets) {
  constexpr Layout at = layout_of(Kind);
  const Patch* patch = &patches_[next_];
  const net::Ipv6Address* source = &sources_[next_];
  for (rte_mbuf* packet : packets) {
    auto* const frame = rte_pktmbuf_mtod(packet, std::uint8_t*);
    packet->data_len = at.size;
    packet->pkt_len = at.size;
    std::memcpy(frame, frame_.data(), at.size);
    if constexpr (at.ipv6 != 0) {
      net::store_raw(frame + at.ipv6 + ipv6::source, *source);
      fetch_early(source++ + look_ahead);
    }
    if constexpr (at.ipv4 != 0) {
      net::store_raw(frame + at.ipv4 + (at.ipv6 != 0 ? ipv4::source : ipv4::destination),
                     patch->ipv4);
      net::store_raw(frame + at.ipv4 + ipv4::checksum, patch->header_checksum);
    }
    net::store_raw(frame + at.payload + udp::checksum, patch->udp_checksum);
    fetch_early(patch++ + look_ahead);
  }
}

void TrafficPort::spread_over_circuits(std::span<rte_mbuf*> packets) {
  const Layout at = layout_of(traffic_);
  const std::uint16_t* circuit = &circuits_[next_];
  for (rte_mbuf* packet : packets) {
    auto* const frame = rte_pktmbuf_mtod(packet, std::uint8_t*);
    const Peer& customer = customers_[*circuit];
    const std::uint32_t vlan = *circuit++ + 1;
    if (at.ipv4 != 0) {
      net::store<std::uint32_t>(frame + at.ipv4 + (at.ipv6 != 0 ? ipv4::destination : ipv4::source),
                                customer.ipv4.value);
    }
    if (at.ipv6 != 0) {
      net::store_raw(frame + at.ipv6 + ipv6::destination, customer.ipv6);
    } else {
      // The MAC addresses are all zeros.
      net::store<std::uint32_t>(frame - ethernet::tag_size, 0);
      net::store<std::uint32_t>(frame + ethernet::type - ethernet::tag_size,
                                ethernet::vlan << 16 | vlan);
      packet->data_off -= ethernet::tag_size;
      packet->data_len = packet->pkt_len = at.size + ethernet::tag_size;
    }
  }
}

void TrafficPort::make_odd(std::span<rte_mbuf*> packets) {
  for (; next_odd_->position < next_ + packets.size(); ++next_odd_) {
    net::store_raw(rte_pktmbuf_mtod(packets[next_odd_->position - next_], std::uint8_t*),
                   next_odd_->bytes);
    ++counts_[std::size_t(next_odd_->oddity)];
    --counts_[std::size_t(Oddity::none)];
    const Odd& later = next_odd_[look_ahead / 8];
    fetch_early(&later);
    fetch_early(&later.bytes[sizeof later.bytes / 2]);
  }
}

std::size_t TrafficPort::receive(std::span<rte_mbuf*> packets) {
  if (rte_pktmbuf_alloc_bulk(pool_.get(), packets.data(), packets.size()) != 0) return 0;
  if (next_ + packets.size() + look_ahead > patches_.size()) {
    next_ = 0;
    next_odd_ = odd_.begin();
  }
  if (traffic_ == Traffic::ipv4) fill<Traffic::ipv4>(packets);
  if (traffic_ == Traffic::translated) fill<Traffic::translated>(packets);
  if (traffic_ == Traffic::encapsulated) fill<Traffic::encapsulated>(packets);
  if (!circuits_.empty()) spread_over_circuits(packets);
  counts_[std::size_t(Oddity::none)] += packets.size();
  make_odd(packets);
  next_ += packets.size();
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
