#include "dataplane/tunnel/reassembly.hpp"

#include <rte_ip_frag.h>
#include <rte_mbuf.h>

#include "dataplane/dpdk/mbuf.hpp"
#include "dataplane/translate/translate.hpp"

namespace fourmap::dataplane {
namespace {

// Marks in the user's field of a buffer, which outlast the chaining that reassembly does.
constexpr std::uint32_t starts_fragment = 1, congested = 2;

}  // namespace

void Reassembly::Destroy::operator()(rte_ip_frag_tbl* table) const {
  rte_ip_frag_table_destroy(table);
}

Reassembly::Reassembly(rte_mempool* pool, Tally& tally)
    : pool_(pool),
      tally_(tally),
      table_(rte_ip_frag_table_create(max_packets / 4, 8, max_packets, timeout_ns, SOCKET_ID_ANY)),
      death_row_(std::make_unique<rte_ip_frag_death_row>()),
      whole_(ipv6::size + ipv4::max_size) {
  if (!table_) throw std::bad_alloc();
}

Reassembly::~Reassembly() = default;

net::ByteView Reassembly::add(const Ipv6Packet& fragment, std::uint32_t& traffic_class,
                              std::uint64_t now) {
  // The library needs the fragment header right behind the IPv6 header, so it gets a plain copy.
  std::array<std::uint8_t, Ipv6Output::max_header_size> headers{};
  Ipv6Output{fragment.header, addresses_of(fragment), fragment.payload}.write_headers(headers);
  rte_mbuf* const copy =
      buffers_ < max_buffers ? make_packet(pool_, {headers, fragment.payload.bytes}) : nullptr;
  if (copy == nullptr) {
    tally_[buffers_ < max_buffers ? Drop::no_buffer : Drop::reassembly_failed] += 1;
    return {};
  }
  buffers_ += copy->nb_segs;
  for (rte_mbuf* part = copy; part != nullptr; part = part->next) part->hash.usr = 0;
  copy->hash.usr = starts_fragment | ((traffic_class & ecn::mask) == ecn::ce ? congested : 0);
  copy->l2_len = 0;
  copy->l3_len = headers.size();

  auto* const header = rte_pktmbuf_mtod(copy, rte_ipv6_hdr*);
  rte_mbuf* const whole =
      rte_ipv6_frag_reassemble_packet(table_.get(), death_row_.get(), copy, now, header,
                                      rte_ipv6_frag_get_ipv6_fragment_header(header));
  bury();
  if (whole == nullptr) return {};

  const net::ByteView bytes = bytes_of(whole, whole_);  // A chain, so this is a copy.
  for (const rte_mbuf* part = whole; part != nullptr; part = part->next) {
    if ((part->hash.usr & congested) != 0) traffic_class |= ecn::ce;
  }
  // The fragment in hand is counted by what becomes of the whole packet.
  tally_[Outcome::reassembled] += release(whole) - 1;
  return bytes.subspan(ipv6::size);
}

void Reassembly::expire(std::uint64_t now) {
  // Each call drops at most what the death row holds.
  for (std::size_t before = 0; before != buffers_;) {
    before = buffers_;
    rte_ip_frag_table_del_expired_entries(table_.get(), death_row_.get(), now);
    bury();
  }
}

std::size_t Reassembly::release(rte_mbuf* chain) {
  std::size_t fragments = 0;
  for (const rte_mbuf* part = chain; part != nullptr; part = part->next, --buffers_) {
    fragments += part->hash.usr & starts_fragment;
  }
  rte_pktmbuf_free(chain);
  return fragments;
}

void Reassembly::bury() {
  for (rte_mbuf* chain : std::span(death_row_->row, std::exchange(death_row_->cnt, 0))) {
    tally_[Drop::reassembly_failed] += release(chain);
  }
}

}  // namespace fourmap::dataplane
