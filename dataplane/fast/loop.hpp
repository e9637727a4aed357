// The body of the fast path. A first pass over the burst starts each packet's lookups and
// prefetches their leaves; a second finishes them and rewrites the packet.
//
// Each function checks all that it needs before it writes a byte, and returns false to leave the
// packet to the slow path, which knows the reason.
#pragma once

#include <rte_mbuf.h>

#include "dataplane/fast/fast_path.hpp"
#include "dataplane/translate/header.hpp"
#include "dataplane/tunnel/header.hpp"
#include "net/special.hpp"

namespace fourmap::dataplane {

template <class Addresses>
class Loop {
 public:
  explicit Loop(const Burst& burst)
      : burst_(burst),
        index_(burst.table.index()),
        mappings_(burst.table.mappings()),
        filter_(burst.table.port(burst.port)),
        marking_(burst.table.settings()),
        lowest_mtu_(burst.table.settings().lowest_ipv6_mtu),
        hop_limit_(burst.table.settings().tunnel_hop_limit),
        slow_tcp_flags_(burst.table.settings().clamp_mss ? tcp::syn : 0) {}

  void run() const {
    const std::span<rte_mbuf*> packets = burst_.packets;
    std::array<Started, Worker::burst_size> started;
    for (const rte_mbuf* packet : packets) __builtin_prefetch(rte_pktmbuf_mtod(packet, void*));
    for (std::size_t i = 0; i < packets.size(); ++i) start(packets[i], started[i]);
    for (std::size_t i = 0; i < packets.size(); ++i) {
      if (!finish(packets[i], started[i])) [[unlikely]] {
        burst_.leftovers.forward_slowly(packets[i], burst_.port);
      }
    }
  }

 private:
  enum class Kind : std::uint8_t { other, ipv4, ipv6 };

  struct Started {
    std::uint8_t* ip;
    const Leaf* remote;                 ///< For the address at the far end.
    std::uint32_t room;                 ///< The bytes from `ip` to the end of the frame.
    std::uint32_t source, destination;  ///< As embedded in IPv6.
    Kind kind;
    std::uint8_t needed_flags;  ///< Of the local block of an IPv4 source.
  };

  /// For a tunnel header, and a link header that may have gained a tag.
  static constexpr std::size_t headroom = ipv6::size + ethernet::tag_size;
  /// Enough to read the ports of any packet.
  static constexpr std::size_t min_payload = udp::size;

  void start(const rte_mbuf* packet, Started& out) const {
    auto* const frame = rte_pktmbuf_mtod(packet, std::uint8_t*);
    out.kind = Kind::other;
    if (packet->data_len < ethernet::size + ipv4::size + min_payload ||
        packet->data_len != packet->pkt_len || packet->data_off < headroom ||
        !filter_.is_for_us(frame)) [[unlikely]] {
      return;
    }
    std::size_t link = ethernet::size;
    Role role = filter_.role();
    if (has_type(frame + link, ethernet::vlan)) [[unlikely]] {
      role = filter_.role(net::load<std::uint16_t>(frame + link));
      link += ethernet::tag_size;
    }
    std::uint8_t* const ip = frame + link;
    out.ip = ip;
    out.room = packet->data_len - link;
    if (has_type(ip, ethernet::ipv4) && role != Role::none) {
      out.kind = Kind::ipv4;
      out.needed_flags = role == Role::upstream ? Record::external : Record::bound;
      out.remote = index_.lpm(BlockIndex::destination)
                       .start(net::load<std::uint32_t>(ip + ipv4::destination));
      __builtin_prefetch(out.remote);
    } else if (has_type(ip, ethernet::ipv6) && role == Role::core &&
               out.room >= ipv6::size + min_payload) {
      out.kind = Kind::ipv6;
      out.source = Addresses::extract(ip + ipv6::source);
      out.destination = Addresses::extract(ip + ipv6::destination);
      out.remote = index_.lpm(BlockIndex::source).start(net::big_endian(out.source));
      __builtin_prefetch(out.remote);
    }
  }

  bool finish(rte_mbuf* packet, const Started& started) const {
    if (started.kind == Kind::ipv4) return from_ipv4(packet, started);
    return started.kind == Kind::ipv6 && from_ipv6(packet, started);
  }

  bool from_ipv4(rte_mbuf* packet, const Started& started) const {
    std::uint8_t* const ip = started.ip;
    const Ipv4Header header = Ipv4Header::read(ip);
    if (!is_plain(ip, header, started.room)) return false;
    const Record& local = mappings_[index_.lpm(BlockIndex::local).lookup(header.source.value)];
    if ((local.flags & started.needed_flags) == 0) return false;

    const std::uint32_t hash = flow_hash(header, {ip + ipv4::size, min_payload});
    const Leaf leaf =
        index_.lpm(BlockIndex::destination).finish(started.remote, header.destination.value);
    const Record& rule = mappings_.pick_record(leaf, hash);
    if (((rule.flags | local.flags) & (Record::global_only)) != 0) [[unlikely]] {
      if (!may_embed(local, header.source) || !may_embed(rule, header.destination)) return false;
    }
    if ((rule.flags & Record::local) != 0) [[unlikely]] {
      return deliver(packet, ip, header, Outcome::hairpinned);
    }

    const std::size_t mtu =
        (header.fragment & ipv4::dont_fragment) != 0 ? rule.mtu : std::min(rule.mtu, lowest_mtu_);
    const auto source = net::load_raw<std::uint32_t>(ip + ipv4::source);
    const auto destination = net::load_raw<std::uint32_t>(ip + ipv4::destination);
    Ipv6Header outer;
    std::uint8_t* out = nullptr;
    Outcome outcome = Outcome::encapsulated;
    if ((rule.flags & Record::encapsulates) != 0) {
      if (header.total_length + ipv6::size > mtu) return false;
      out = ip - ipv6::size;
      outer = tunnel_header(header, hop_limit_, marking_, hash);
      decrement_ttl(ip);
    } else {
      const std::size_t length = header.total_length - ipv4::size;
      const net::Sum delta = local.checksum_delta(source) + rule.checksum_delta(destination);
      if (length + ipv6::size > mtu || header.is_fragment() ||
          !translate_transport(header.protocol, ip + ipv4::size, length, delta)) {
        return false;
      }
      out = ip - ipv6::growth;
      outer = to_ipv6(header, length, marking_, hash);
      --outer.hop_limit;
      outcome = Outcome::translated_4to6;
    }
    outer.write(out);
    Addresses::embed(out + ipv6::source, local, source);
    Addresses::embed(out + ipv6::destination, rule, destination);
    send(packet, out, ipv6::size + outer.payload_length, rule.link, outcome);
    return true;
  }

  bool from_ipv6(rte_mbuf* packet, const Started& started) const {
    std::uint8_t* const ip = started.ip;
    const Ipv6Header outer = Ipv6Header::read(ip);
    if (ip[0] >> 4 != 6 || ipv6::size + outer.payload_length > started.room) return false;
    const net::Ipv4Address source{net::big_endian(started.source)};
    const net::Ipv4Address destination{net::big_endian(started.destination)};
    const Record* const binding =
        match(index_.lpm(BlockIndex::source).finish(started.remote, source.value),
              ip + ipv6::source, started.source);
    const Record* const local = match(index_.lpm(BlockIndex::local).lookup(destination.value),
                                      ip + ipv6::destination, started.destination);
    if (binding == nullptr || local == nullptr) return false;
    if (((binding->flags | local->flags) & Record::global_only) != 0) [[unlikely]] {
      if (!may_embed(*binding, source) || !may_embed(*local, destination)) return false;
    }

    std::uint8_t* const payload = ip + ipv6::size;
    if (outer.next_header == protocol::ipv4) {
      if ((local->flags & Record::encapsulates) == 0 || outer.payload_length < ipv4::size) {
        return false;
      }
      const Ipv4Header inner = Ipv4Header::read(payload);
      return inner.source == source && inner.destination == destination &&
             is_plain(payload, inner, outer.payload_length) &&
             leave_tunnel(outer.traffic_class, inner.tos) == inner.tos &&
             deliver(packet, payload, inner, Outcome::decapsulated);
    }

    if ((local->flags & Record::translates) == 0 || outer.hop_limit <= 1) return false;
    Ipv4Header header = to_ipv4(outer, source, destination, marking_);
    const Record& way = way_to(header, {payload, outer.payload_length});
    // A multiple of 0xffff that is above any delta, so that the difference is its negation.
    constexpr net::Sum zero = net::Sum{0xffff} << 32;
    const net::Sum delta =
        zero - binding->checksum_delta(started.source) - local->checksum_delta(started.destination);
    if (outer.payload_length + ipv4::size > way.mtu ||
        is_slow_tcp(header.protocol, payload, outer.payload_length) ||
        !translate_transport(header.protocol, payload, outer.payload_length, delta)) {
      return false;
    }
    --header.ttl;
    header.id = burst_.identifications.next(source, destination);
    header.write(payload - ipv4::size);
    send(packet, payload - ipv4::size, header.total_length, way.link, Outcome::translated_6to4);
    return true;
  }

  static bool has_type(const std::uint8_t* ip, std::uint16_t type) {
    return net::load_raw<std::uint16_t>(ip - 2) == net::big_endian(type);
  }

  /// True for a sound header, without options, of a packet that may go on and is not ICMP.
  bool is_plain(const std::uint8_t* ip, const Ipv4Header& header, std::size_t room) const {
    if (ip[0] != ipv4::plain_version || header.total_length > room ||
        header.total_length < ipv4::size + min_payload || header.ttl <= 1 ||
        header.protocol == protocol::icmp || net::fold(net::sum_words<5>(ip)) != 0xffff) {
      return false;
    }
    const std::size_t length = header.total_length - ipv4::size;
    if (header.is_fragment()) [[unlikely]] {
      const std::size_t end = (header.fragment & ipv4::offset_mask) * 8U + header.total_length;
      return end <= ipv4::max_size &&
             ((header.fragment & ipv4::more_fragments) == 0 || length % 8 == 0);
    }
    return !is_slow_tcp(header.protocol, ip + ipv4::size, length);
  }

  bool is_slow_tcp(std::uint8_t number, const std::uint8_t* payload, std::size_t length) const {
    return slow_tcp_flags_ != 0 && number == protocol::tcp && length >= tcp::size &&
           (payload[tcp::flags] & slow_tcp_flags_) != 0;
  }

  static bool may_embed(const Record& record, net::Ipv4Address address) {
    return (record.flags & Record::global_only) == 0 || net::is_global(address);
  }

  /// The record of `leaf` by which `given` embeds `address`, or null.
  const Record* match(Leaf leaf, const std::uint8_t* given, std::uint32_t address) const {
    const Record& first = mappings_[leaf];
    if ((first.flags & Record::bound) == 0) return nullptr;
    if (Addresses::embeds(given, first, address)) [[likely]] {
      return &first;
    }
    for (const Choice& choice : mappings_.choices(leaf)) {
      if (Addresses::embeds(given, choice.record, address)) return &choice.record;
    }
    return nullptr;
  }

  const Record& way_to(const Ipv4Header& header, net::ByteView payload) const {
    const Records& next_hops = burst_.table.next_hops();
    const Leaf leaf = index_.lpm(BlockIndex::route).lookup(header.destination.value);
    if (!next_hops[leaf].shared) [[likely]] {
      return next_hops[leaf];
    }
    return next_hops.pick_record(leaf, flow_hash(header, payload));
  }

  static bool translate_transport(std::uint8_t number, std::uint8_t* payload, std::size_t length,
                                  net::Sum delta) {
    const Transport& transport = transports[number];
    if (transport.special || length < transport.min_size) return false;
    if (transport.checksum_at == 0) return true;
    if (net::load_raw<std::uint16_t>(payload + transport.checksum_at) == 0) return false;
    update_checksum(payload + transport.checksum_at, delta, transport);
    return true;
  }

  static void decrement_ttl(std::uint8_t* ip) {
    // The checksum grows by 0x0100, with an end-around carry and never to 0xffff (RFC 1624).
    std::uint32_t checksum = net::load<std::uint16_t>(ip + ipv4::checksum) + 0x0100U;
    checksum += checksum >= 0xffff ? 1 : 0;
    net::store<std::uint16_t>(ip + ipv4::checksum, checksum);
    --ip[ipv4::ttl];
  }

  bool deliver(rte_mbuf* packet, std::uint8_t* ip, const Ipv4Header& header,
               Outcome outcome) const {
    const Record& way = way_to(header, {ip + ipv4::size, min_payload});
    if (header.total_length > way.mtu) return false;
    decrement_ttl(ip);
    send(packet, ip, header.total_length, way.link, outcome);
    return true;
  }

  /// The new length leaves out any padding that the frame came with.
  void send(rte_mbuf* packet, std::uint8_t* ip, std::size_t length, const LinkHeader& link,
            Outcome outcome) const {
    const std::size_t link_length = link.length;
    const PortId port = link.port;
    net::store_raw(ip - link.bytes.size(), link.bytes);
    packet->data_off = ip - link_length - static_cast<std::uint8_t*>(packet->buf_addr);
    packet->data_len = length + link_length;
    packet->pkt_len = length + link_length;
    burst_.outbox.add(port, packet, outcome);
  }

  const Burst burst_;
  const BlockIndex& index_;
  const Records& mappings_;
  const PortFilter& filter_;
  const Marking marking_;
  const std::uint16_t lowest_mtu_;
  const std::uint8_t hop_limit_;
  const std::uint8_t slow_tcp_flags_;
};

}  // namespace fourmap::dataplane
