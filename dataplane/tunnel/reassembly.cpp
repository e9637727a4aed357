#include "dataplane/tunnel/reassembly.hpp"

#include <rte_mbuf.h>

#include <algorithm>

#include "dataplane/dpdk/mbuf.hpp"

namespace fourmap::dataplane {
namespace {

constexpr std::uint32_t least_charge = 2;
/// A ranking reads all packets, so it frees this many buffers beyond the need.
constexpr std::uint32_t buffers_per_ranking = 64;

}  // namespace

Reassembly::Reassembly(rte_mempool* pool, Tally& tally)
    : pool_(pool), tally_(tally), whole_(ipv4::max_size) {}

Reassembly::~Reassembly() {
  for (auto& [key, packet] : packets_) release(packet);
}

/// RFC 8200 section 4.5.
bool Reassembly::Partial::fits(const Payload& fragment) const {
  const std::size_t begin = fragment.fragment.offset, end = begin + fragment.bytes.size();
  const bool last = !fragment.fragment.more;
  if (failed || count == max_fragments || begin == end || end > ipv4::max_size) return false;
  if ((!last && end % 8 != 0) || (length != 0 && (last || end > length))) return false;
  return std::ranges::all_of(held(), [&](const Piece& piece) {
    return piece.end <= begin || (!last && end <= piece.begin);
  });
}

net::ByteView Reassembly::add(const Ipv6Packet& fragment, const Sender& sender,
                              std::uint32_t& traffic_class, std::uint64_t now) {
  const auto [found, is_new] = packets_.try_emplace(
      Key{fragment.source, fragment.destination, fragment.payload.fragment.id});
  Partial& packet = found->second;
  if (is_new) {
    packet.claim = {
        .holders = {sender.port, std::uint64_t{sender.port} << 16 | sender.vlan,
                    absl::HashOf(sender.mapping_prefix.address()), sender.address.value},
        .size = 0,
        .arrival = ++arrivals_};
    packet.deadline = now + timeout_ns;
    next_deadline_ = std::min(next_deadline_, packet.deadline);
  }
  packet.congested |= (traffic_class & ecn::mask) == ecn::ce;
  keep(packet, fragment.payload);
  if (packet.failed || packet.length == 0 || packet.received < packet.length) {
    charge(packet);
    if (charged_ > max_buffers) make_room();
    return {};
  }

  for (const Piece& piece : packet.held()) {
    // A chain is read into the space that is given, and a single buffer is not.
    const auto place = std::span(whole_).subspan(piece.begin, piece.end - piece.begin);
    std::memmove(place.data(), bytes_of(piece.bytes, place).data(), place.size());
  }
  if (packet.congested) traffic_class |= ecn::ce;
  const auto whole = std::span(whole_).first(packet.length);
  // The fragment in hand is counted by what becomes of the whole packet.
  tally_[Outcome::reassembled] += erase(found) - 1;
  return whole;
}

void Reassembly::keep(Partial& packet, const Payload& fragment) {
  if (!packet.fits(fragment)) {
    packet.failed = true;
    return tally_[Drop::reassembly_failed] += release(packet) + 1;
  }
  rte_mbuf* const copy = make_packet(pool_, {fragment.bytes});
  if (copy == nullptr) return tally_[Drop::no_buffer] += 1;
  const auto begin = static_cast<std::uint32_t>(fragment.fragment.offset);
  packet.pieces[packet.count++] = {copy, begin, begin + copy->pkt_len};
  packet.buffers += copy->nb_segs;
  packet.received += copy->pkt_len;
  if (!fragment.fragment.more) packet.length = begin + copy->pkt_len;
}

void Reassembly::charge(Partial& packet) {
  charged_ -= std::exchange(packet.claim.size, std::max(packet.buffers, least_charge));
  charged_ += packet.claim.size;
}

void Reassembly::expire(std::uint64_t now) {
  if (now <= next_deadline_) return;
  next_deadline_ = UINT64_MAX;
  for (auto at = packets_.begin(); at != packets_.end();) {
    const auto packet = at++;
    if (packet->second.deadline < now) {
      tally_[Drop::reassembly_failed] += erase(packet);
    } else {
      next_deadline_ = std::min(next_deadline_, packet->second.deadline);
    }
  }
}

std::uint32_t Reassembly::release(Partial& packet) {
  for (const Piece& piece : packet.held()) rte_pktmbuf_free(piece.bytes);
  packet.buffers = 0;
  return std::exchange(packet.count, 0);
}

std::uint32_t Reassembly::erase(Packets::iterator packet) {
  const std::uint32_t fragments = release(packet->second);
  charged_ -= packet->second.claim.size;
  packets_.erase(packet);
  return fragments;
}

void Reassembly::make_room() {
  claims_.clear();
  claimants_.clear();
  for (auto at = packets_.begin(); at != packets_.end(); ++at) {
    claims_.push_back(at->second.claim);
    claimants_.push_back(at);
  }
  for (const std::uint32_t index : shares_.rank(claims_)) {
    if (charged_ <= max_buffers - buffers_per_ranking) break;
    tally_[Drop::reassembly_failed] += erase(claimants_[index]);
  }
}

}  // namespace fourmap::dataplane
