// Mapped IPv6 on its way out of the core.
#include "dataplane/slow/slow_path.hpp"
#include "dataplane/tunnel/header.hpp"
#include "net/special.hpp"
#include "net/try.hpp"

namespace fourmap::dataplane {
namespace {

/// True if the payload is an IPv4 packet between the very addresses that the IPv6 header embeds.
bool looks_encapsulated(const Payload& payload, const Ipv4Pair& embedded) {
  if (payload.protocol != protocol::ipv4 || payload.fragment.offset != 0) return false;
  const auto inner = Ipv4Packet::parse(payload.bytes, Extent::quoted);
  return inner && addresses_of(*inner) == embedded;
}

/// In a fragmented tunnel packet, the Tunnel Encapsulation Limit option (RFC 2473 section 4.1.1)
/// lies behind the fragment header, and only the first fragment shows what follows it.
bool may_be_tunnel(const Payload& payload) {
  if (payload.protocol != protocol::destination_options) return payload.protocol == protocol::ipv4;
  return payload.fragment.offset != 0 || net::ByteReader(payload.bytes).u8() == protocol::ipv4;
}

/// True if some reading of `outer` gives `inner`.
bool embeds(const net::Ipv6Address& outer, net::Ipv4Address inner) {
  return std::ranges::any_of(net::MappingPrefix::lengths, [&](unsigned length) {
    return net::MappingPrefix::extract(outer, length) == inner;
  });
}

}  // namespace

Verdict SlowPath::from_ipv6(net::ByteView bytes) {
  // What is not ours is Linux's to judge, however odd its headers are.
  if (bytes.size() < ipv6::size) return refuse(Drop::truncated);
  const auto target = net::load_raw<net::Ipv6Address>(&bytes[ipv6::destination]);
  if (target.is_multicast()) return refuse(Drop::multicast);
  if (table_->is_host_address(target)) return refuse(Drop::for_host);
  const auto destination = table_->find_local(target);
  if (!destination) return refuse(Drop::not_mapped);
  if (!admits_mapped_ipv6(permits_of(role_))) return refuse(Drop::wrong_port);
  if (table_->is_blackholed(destination->address)) return refuse(Drop::blackholed);

  const auto packet = Ipv6Packet::parse(bytes);
  if (!packet) return refuse(packet.error());
  if (net::is_martian(destination->address) || packet->source.is_multicast()) {
    return refuse(Drop::martian);
  }
  if (!may_embed(destination->member->prefix, destination->address)) {
    return refuse(Drop::non_global_address);
  }
  if (!settings().meter_prefixes) return from_mapped(*packet, *destination);
  if (const Verdict result = from_mapped(*packet, *destination); !result) return result;
  if (const auto source = table_->find_authorised(packet->source)) {
    meter(*source->member, Towards::customer, packet->bytes.size());
  }
  return {};
}

Verdict SlowPath::from_mapped(const Ipv6Packet& packet, const Embedded& destination) {
  if (packet.is_icmp_error()) return from_ipv6_error(packet, destination);

  const auto source = checked_source(packet.source);
  const net::Forwarding takes = destination.member->forwarding;
  const bool tunnel = may_be_tunnel(packet.payload) && takes != net::Forwarding::translation;
  if (tunnel && !packet.segments_left_at) return from_tunnel(packet, destination, source);
  if (!source) return refuse(source.error());
  if (packet.segments_left_at) return reject(packet, {Drop::source_route});

  const Ipv4Pair addresses{*source, destination.address};
  if (takes == net::Forwarding::encapsulation || looks_encapsulated(packet.payload, addresses)) {
    return reject(packet, {Drop::forwarding_type});
  }
  return translate_to_ipv4(packet, addresses);
}

OrDrop<net::Ipv4Address> SlowPath::checked_source(const net::Ipv6Address& address,
                                                  std::optional<net::Ipv4Address> likely) const {
  const auto source = table_->find_authorised(address, likely);
  if (!source) return Dropped(Drop::source_not_authorised);
  if (net::is_martian(source->address)) return Dropped(Drop::martian);
  if (!may_embed(source->member->prefix, source->address)) return Dropped(Drop::non_global_address);
  return source->address;
}

Verdict SlowPath::from_tunnel(const Ipv6Packet& packet, const Embedded& destination,
                              OrDrop<net::Ipv4Address> source) {
  net::ByteView bytes = packet.payload.bytes;
  std::uint32_t traffic_class = packet.header.traffic_class;
  if (packet.payload.fragment.is_partial()) {
    if (!source) return refuse(source.error());  // Strangers get no memory of ours.
    bytes = sink_.reassemble(packet, traffic_class);
    if (bytes.empty()) return {};
  }
  if (packet.payload.protocol == protocol::destination_options) {
    net::ByteReader options(bytes);
    if (ExtensionHeader::read(options).next != protocol::ipv4) return refuse(Drop::malformed);
    bytes = options.rest();
  }
  const auto inner = Ipv4Packet::parse(bytes);
  if (!source && !(inner && inner->is_icmp_error() && inner->is_plain()))
    return refuse(source.error());
  if (!inner) return refuse(inner.error());

  Ipv4Header header = inner->header;
  if (source && *source != header.source) source = checked_source(packet.source, header.source);
  if (header.destination != destination.address ||
      (source ? header.source != *source : !embeds(packet.source, header.source))) {
    return refuse(Drop::inner_mismatch);
  }
  if (inner->is_icmp_error()) {
    const auto error = read_error(*inner);
    if (!error) return refuse(error.error());
    if (table_->index().lookup(BlockIndex::source, error->quoted.header.destination) == 0) {
      return refuse(Drop::quote_not_authorised);
    }
    if (!source) header.source = settings().rfc6791_address;
  }
  if (must_drop_for_congestion(traffic_class, header.tos)) return refuse(Drop::congestion);
  header.tos = leave_tunnel(traffic_class, header.tos);
  return deliver(*inner, header, Sender::tunnel, Outcome::decapsulated);
}

void SlowPath::count_hop_and_identify(Ipv4Header& header, const Ipv6Packet& original) {
  --header.ttl;
  if (!original.has_fragment_header) {
    header.id = identifications_.next(header.source, header.destination);
  }
}

Verdict SlowPath::translate_to_ipv4(const Ipv6Packet& packet, const Ipv4Pair& addresses) {
  if (packet.header.hop_limit <= 1) return reject(packet, {Drop::ttl_exceeded});
  auto translated = translate(packet, addresses, Marking(settings()), scratch_);
  if (!translated) return reject(packet, {translated.error()});
  const auto next_hop = ipv4_next_hop(translated->header, translated->payload);
  if (!next_hop) return reject(packet, next_hop.error());
  const std::size_t mtu = (*next_hop)->adjacency.mtu;
  if (translated->header.total_length > mtu && ipv6::size + packet.payload.length > ipv6::min_mtu) {
    return reject(packet, {Drop::too_big}, std::max(mtu + ipv6::growth, ipv6::min_mtu));
  }

  count_hop_and_identify(translated->header, packet);
  TRY(cross_edge(*translated, (*next_hop)->link, Sender::tunnel));
  Payload payload = packet.payload;
  payload.bytes = translated->payload;
  translated->payload = clamped(payload, ipv6::growth);
  return verdict(send({sink_, (*next_hop)->link, mtu, Outcome::translated_6to4}, *translated));
}

Verdict SlowPath::from_ipv6_error(const Ipv6Packet& packet, const Embedded& destination) {
  const net::ByteView message = packet.payload.bytes;
  if (packet.payload.fragment.is_partial()) return refuse(Drop::fragmented_icmp);
  if (packet.segments_left_at) return refuse(Drop::source_route);
  const auto error = IcmpError::parse(Family::ipv6, message);
  if (!error) return refuse(error.error());
  // The checksum is computed afresh, which must not make a damaged error look sound.
  const net::Sum pseudo_header = icmpv6_pseudo_header(addresses_of(packet).sum(), message.size());
  if (net::checksum(net::sum(message) + pseudo_header) != 0) return refuse(Drop::bad_checksum);

  const auto quoted = Ipv6Packet::parse(error->quote, Extent::quoted);
  if (!quoted) return refuse(Drop::bad_quote);
  const auto target = table_->find_authorised(quoted->destination);
  if (quoted->source != packet.destination || !target) return refuse(Drop::quote_not_authorised);
  const Ipv4Pair quoted_addresses{destination.address, target->address};
  if (was_encapsulated(*quoted, *target)) return relay(error->header, *quoted, quoted_addresses);

  if (packet.header.hop_limit <= 1) return refuse(Drop::ttl_exceeded);
  Icmpv6Error read{*error, *quoted, quoted_addresses};
  const auto source = checked_source(packet.source);
  InterfaceExtension router;
  if (!source && settings().rfc6791_extension && read.error.extension.empty()) {
    router = interface_extension(packet.source);
    read.error.extension = router;
  }
  const Ipv4Pair addresses{source.value_or(settings().rfc6791_address), destination.address};
  auto translated = translate(packet, read, addresses, Marking(settings()),
                              {settings().ipv4_mtu, settings().ipv6_mtu}, scratch_);
  if (!translated) return refuse(translated.error());
  count_hop_and_identify(translated->header, packet);
  return deliver_error(*translated, Outcome::translated_6to4);
}

/// Next header 4 is a tunnel, unless the rule that we sent it by only translates.
bool SlowPath::was_encapsulated(const Ipv6Packet& quoted, const Embedded& destination) const {
  if (quoted.payload.protocol != protocol::ipv4) return false;
  const GroupId rules = table_->index().lookup(BlockIndex::destination, destination.address);
  const Batch::Member* const rule = table_->group(rules).find(destination.member->prefix);
  return rule == nullptr || rule->forwarding != net::Forwarding::translation;
}

/// RFC 2473 section 8.3.
Verdict SlowPath::relay(const IcmpHeader& header, const Ipv6Packet& quoted,
                        const Ipv4Pair& addresses) {
  // The core may answer each piece of a packet, and RFC 1812 section 4.3.2.7 lets us answer one.
  if (quoted.payload.fragment.offset != 0) return refuse(Drop::quote_of_fragment);
  const auto inner = Ipv4Packet::parse(quoted.payload.bytes, Extent::quoted);
  if (inner && inner->payload.fragment.offset != 0) return refuse(Drop::quote_of_fragment);
  if (!inner || !may_be_answered(*inner)) return refuse(Drop::bad_quote);
  if (addresses_of(*inner) != addresses) return refuse(Drop::quote_not_authorised);

  IcmpHeader relayed{icmp4::unreachable, icmp4::host_unreachable};
  if (header.type == icmp6::too_big && inner->dont_fragment()) {
    relayed.code = icmp4::fragmentation_needed;
    relayed.rest =
        std::clamp<std::uint32_t>(header.rest, ipv6::min_mtu, settings().ipv6_mtu) - ipv6::size;
  } else if (header.type != icmp6::unreachable && header.type != icmp6::time_exceeded &&
             header.type != icmp6::parameter_problem) {
    return refuse(Drop::untranslatable_icmp);
  }
  return deliver_error(make_error(relayed, *inner, scratch_), Outcome::relayed);
}

}  // namespace fourmap::dataplane
