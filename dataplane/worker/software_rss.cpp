#include "dataplane/worker/software_rss.hpp"

#include <rte_mbuf.h>

#include <algorithm>

#include "dataplane/api/machine.hpp"
#include "dataplane/fast/vector_path.hpp"
#include "dataplane/packet/packet.hpp"

namespace fourmap::dataplane {
namespace {

constexpr std::uint64_t slot_bit(unsigned slot) { return std::uint64_t{1} << slot; }

struct HostPair {
  RssGaps::Kind kind;
  net::ByteView addresses;
};

bool is_tcp_or_udp(std::uint8_t number) {
  return number == protocol::tcp || number == protocol::udp;
}

RssGaps::Kind kind_of_ipv4(net::ByteView ip) {
  const auto fragment = net::load<std::uint16_t>(&ip[ipv4::fragment]);
  if ((fragment & (ipv4::more_fragments | ipv4::offset_mask)) != 0) return RssGaps::ipv4_fragments;
  return is_tcp_or_udp(ip[ipv4::protocol]) ? RssGaps::ipv4_tcp_udp : RssGaps::ipv4_other;
}

RssGaps::Kind kind_of_ipv6(net::ByteView ip) {
  std::uint8_t next = ip[ipv6::next_header];
  net::ByteReader reader(ip.subspan(ipv6::size));
  while (next != protocol::fragment && is_extension_header(next) && reader.ok()) {
    next = ExtensionHeader::read(reader).next;
  }
  if (next == protocol::fragment) return RssGaps::ipv6_fragments;
  if (next == protocol::ipv4) return RssGaps::ipv4_in_ipv6;
  return is_tcp_or_udp(next) ? RssGaps::ipv6_tcp_udp : RssGaps::ipv6_other;
}

/// Nothing for a frame that no worker would forward, such as ARP or multicast.
std::optional<HostPair> host_pair_of(const rte_mbuf* packet) {
  const auto link = Link::parse({rte_pktmbuf_mtod(packet, const std::uint8_t*), packet->data_len});
  if (!link || (link->header.front() & 1) != 0) return std::nullopt;
  const net::ByteView ip = link->payload;
  if (link->type == ethernet::ipv4 && ip.size() >= ipv4::size) {
    return HostPair{kind_of_ipv4(ip), ip.subspan(ipv4::source, 8)};
  }
  if (link->type == ethernet::ipv6 && ip.size() >= ipv6::size) {
    return HostPair{kind_of_ipv6(ip), ip.subspan(ipv6::source, 32)};
  }
  return std::nullopt;
}

/// The hash is neither the device's nor that of ECMP, which have both narrowed what comes here.
unsigned slot_for(net::ByteView addresses, unsigned slots) {
  constexpr std::uint64_t golden_ratio = 0x9e3779b97f4a7c15;
  std::uint64_t hash = 0;
  for (std::size_t at = 0; at < addresses.size(); at += sizeof hash) {
    hash = (hash ^ net::load_raw<std::uint64_t>(&addresses[at])) * golden_ratio;
    hash ^= hash >> 32;  // A product's low bits know nothing of the high ones.
  }
  return (hash * golden_ratio >> 32) * slots >> 32;
}

}  // namespace

SoftwareRss::SoftwareRss(const Port& port, const std::vector<WorkerWakeup*>& wakeups,
                         unsigned planned_workers)
    : port_(port), rx_queues_(port.queues().rx), slots_(wakeups.size()) {
  const auto workers = static_cast<unsigned>(slots_.size());
  for (unsigned slot = 0; slot < workers; ++slot) slots_[slot].wakeup = wakeups[slot];
  unsigned size = handover_slots(workers);
  if (workers > planned_workers) {
    size = std::max(handover_slots(Options::max_workers),
                    std::bit_floor(size * planned_workers / (workers - 1)));
  }
  while (rings_.size() < std::size_t{std::min(rx_queues_, workers)} * workers) {
    rings_.emplace_back(size);
  }
}

std::uint64_t SoftwareRss::handed_over() const {
  std::uint64_t sum = 0;
  for (const Slot& slot : slots_) sum += slot.handed_over;
  return sum;
}

std::uint64_t SoftwareRss::lost() const {
  std::uint64_t sum = 0;
  for (const Slot& slot : slots_) sum += slot.lost;
  return sum;
}

std::size_t SoftwareRss::Ring::try_pop(Packets into) {
  if (popping.test_and_set(std::memory_order_acquire)) return 0;
  const std::size_t count = packets.pop(into);
  popped += count;
  popping.clear(std::memory_order_release);
  return count;
}

SpreadingQueue::SpreadingQueue(PortQueue& device, SoftwareRss& rss, unsigned slot)
    : device_(device),
      rss_(rss),
      slot_(slot),
      progress_(slot < rss.rx_queues_ ? rss.slots_.size() : 0) {}

std::size_t SpreadingQueue::receive(Packets packets) {
  if (to_take_back_ != 0) [[unlikely]] {
    return take_back(packets);
  }
  if (unread_ == 0 && rss_.slots_[slot_].senders.load(std::memory_order_relaxed) == 0) {
    return receive_from_device(packets);
  }
  // In turns, so that a flood from one side does not starve the other.
  device_first_ = !device_first_;
  const std::size_t count = device_first_ ? receive_from_device(packets) : 0;
  return count != 0 ? count : receive_from_workers(packets);
}

std::size_t SpreadingQueue::receive_from_device(Packets packets) {
  const std::size_t count = device_.receive(packets.first(std::min(packets.size(), max_burst)));
  if (count == 0) return 0;
  RssGaps gaps = rss_.port_.rss_gaps();
  const unsigned queue = device_.last_rx_queue();
  if (gaps.queues == 0) gaps.queues = rss_.rx_queues_;
  if (queue != 0) gaps.kinds = 0;
  if (queue >= gaps.queues || gaps.queues > rss_.slots_.size()) gaps.queues = rss_.slots_.size();
  if (gaps.kinds == 0 && gaps.queues == rss_.slots_.size()) return count;
  return spread(packets.first(count), gaps);
}

std::size_t SpreadingQueue::receive_from_workers(Packets packets) {
  // Each sender has one turn before any has the next.
  std::atomic<std::uint64_t>& senders = rss_.slots_[slot_].senders;
  if (unread_ == 0) unread_ = senders.exchange(0);
  std::size_t count = 0;
  for (; unread_ != 0 && count < packets.size(); unread_ &= unread_ - 1) {
    const unsigned from = std::countr_zero(unread_);
    SoftwareRss::Ring& ring = rss_.ring(from, slot_);
    count += ring.try_pop(packets.subspan(count));
    if (!ring.is_empty()) senders |= slot_bit(from);
  }
  return count;
}

std::size_t SpreadingQueue::take_back(Packets packets) {
  const std::size_t count = rss_.ring(slot_, std::countr_zero(to_take_back_)).try_pop(packets);
  if (count < packets.size()) to_take_back_ &= to_take_back_ - 1;
  return count;
}

std::size_t SpreadingQueue::spread(Packets packets, RssGaps gaps) {
  for (const rte_mbuf* packet : packets) rte_prefetch0(rte_pktmbuf_mtod(packet, const void*));
  std::array<std::uint8_t, max_burst> slots;
  std::uint64_t chosen = 0;
  for (std::size_t i = 0; i < packets.size(); ++i) {
    unsigned slot = slot_;
    if (const auto pair = host_pair_of(packets[i])) {
      slot = slot_for(pair->addresses, rss_.slots_.size());
      // Of what the device has spread, the workers with a queue have their share already.
      const bool spread_already = (gaps.kinds & pair->kind) == 0 && slot < gaps.queues;
      if (spread_already || (stalled_ & slot_bit(slot)) != 0) slot = slot_;
    }
    slots[i] = slot;
    chosen |= slot_bit(slot);
  }
  const auto gather = [&](unsigned slot, Packets into) {
    std::size_t count = 0;
    for (std::size_t i = 0; i < packets.size(); ++i) {
      into[count] = packets[i];
      count += slots[i] == slot ? 1 : 0;
    }
    return into.first(count);
  };
  std::array<rte_mbuf*, max_burst> burst;
  for (chosen &= ~slot_bit(slot_); chosen != 0; chosen &= chosen - 1) {
    const unsigned to = std::countr_zero(chosen);
    hand_over(gather(to, burst), to);
  }
  return gather(slot_, packets).size();
}

void SpreadingQueue::hand_over(Packets packets, unsigned to) {
  const std::size_t taken = rss_.ring(slot_, to).packets.push(packets);
  rte_pktmbuf_free_bulk(packets.data() + taken, packets.size() - taken);
  rss_.slots_[slot_].handed_over += taken;
  rss_.slots_[slot_].lost += packets.size() - taken;
  rss_.slots_[to].senders |= slot_bit(slot_);
  rss_.slots_[to].wakeup->signal_if_sleeping();
  active_ = true;
}

bool SpreadingQueue::has_waiting() const {
  return (unread_ | to_take_back_ | rss_.slots_[slot_].senders) != 0;
}

void SpreadingQueue::check_for_stalls(Clock::time_point now) {
  if (rss_.slots_[slot_].handed_over == 0) return;
  for (unsigned to = 0; to < progress_.size(); ++to) {
    std::atomic<std::uint64_t>& senders = rss_.slots_[to].senders;
    if ((stalled_ & slot_bit(to)) != 0) {
      if ((senders & slot_bit(slot_)) == 0) stalled_ &= ~slot_bit(to);
      continue;
    }
    const SoftwareRss::Ring& ring = rss_.ring(slot_, to);
    Progress& progress = progress_[to];
    if (ring.is_empty()) {
      progress = {};
    } else if (!progress.waiting_since || progress.popped != ring.popped) {
      progress = {ring.popped, now};
    } else if (now - *progress.waiting_since >= patience) {
      progress = {};
      stalled_ |= slot_bit(to);
      to_take_back_ |= slot_bit(to);
      senders |= slot_bit(slot_);  // The worker clears it when it runs again.
    }
  }
}

}  // namespace fourmap::dataplane
