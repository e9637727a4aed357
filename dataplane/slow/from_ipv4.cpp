// IPv4 on its way into the core, or on to another local block.
#include <algorithm>

#include "dataplane/slow/slow_path.hpp"
#include "dataplane/tunnel/header.hpp"
#include "net/special.hpp"
#include "net/try.hpp"

namespace fourmap::dataplane {
namespace {

/// Reasons for which a rule of type `both` encapsulates what it would rather translate.
bool only_bars_translation(Drop reason) {
  return reason == Drop::untranslatable_protocol || reason == Drop::untranslatable_icmp ||
         reason == Drop::fragmented_icmp || reason == Drop::udp_without_checksum ||
         reason == Drop::source_route || reason == Drop::bad_quote;
}

/// Once translated, this would be one of our tunnel packets to the far PE, and what is inside would
/// have passed no check here. A first fragment may be cut so as to hide the inner addresses.
bool may_pass_for_tunnel(const Ipv4Packet& packet) {
  const Payload& inner = packet.payload;
  if (inner.protocol != protocol::ipv4 || inner.fragment.offset != 0) return false;
  if (inner.bytes.size() < ipv4::size) return inner.fragment.more;
  const auto header = Ipv4Header::unpack(load_words<5>(inner.bytes.data()));
  return header.source == packet.header.source && header.destination == packet.header.destination;
}

/// Without DF a packet must fit the whole path, since no IPv6 router will fragment it.
std::size_t limit(const Ipv4Packet& packet, std::size_t mtu, const Settings& settings) {
  return packet.dont_fragment() ? mtu : std::min<std::size_t>(mtu, settings.lowest_ipv6_mtu);
}

}  // namespace

Verdict SlowPath::from_ipv4(net::ByteView bytes, Sender sender) {
  const auto packet = Ipv4Packet::parse(bytes);
  if (!packet) return refuse(packet.error());
  const auto [source, target] = addresses_of(*packet);
  if (table_->is_host_address(target)) return refuse(Drop::for_host);
  if (net::is_multicast_or_broadcast(target)) return refuse(Drop::multicast);
  // An error may have any source, which helps to find the router at fault (RFC 7915 section 4.1).
  if (net::is_martian(target) || (net::is_martian(source) && !packet->is_icmp_error())) {
    return refuse(Drop::martian);
  }
  if (!admits_ipv4(permits(source, sender))) return refuse(Drop::wrong_port);
  if (table_->is_blackholed(target)) return refuse(Drop::blackholed);

  const GroupId destination = table_->index().lookup(BlockIndex::destination, target);
  const Batch::Member* const local = admitted_source(source, sender);
  // An upstream that sends us a fallback block's packets would send them again if it got them back.
  if (destination == 0 ||
      (role_ == Role::upstream && sender == Sender::link && table_->index().falls_back(target))) {
    // A source that is not ours may be forged, and gets no answer.
    return local != nullptr ? reject(*packet, sender, {Drop::no_rule}) : refuse(Drop::no_rule);
  }
  if (local == nullptr && !(packet->is_icmp_error() && packet->is_plain())) {
    return refuse(table_->local_rule(source) != nullptr ? Drop::wrong_port
                                                        : Drop::source_not_local);
  }
  if (packet->is_icmp_error()) return from_ipv4_error(*packet, sender, destination);
  TRY(screen(*packet, source, sender));
  return pass_on({*packet, sender, destination, local->prefix});
}

std::uint32_t SlowPath::permits(net::Ipv4Address source, Sender sender) const {
  if (sender != Sender::link) return permit::ipv4;
  return permits_of(role_, role_ == Role::host && table_->is_host_address(source));
}

const Batch::Member* SlowPath::admitted_source(net::Ipv4Address source, Sender sender) const {
  const Batch::Member* const rule = net::is_martian(source) ? nullptr : table_->local_rule(source);
  if (rule == nullptr) return nullptr;
  const bool external = rule->origin == net::Origin::external;
  return admits_source(permits(source, sender), external) ? rule : nullptr;
}

OrDrop<Icmpv4Error> SlowPath::read_error(const Ipv4Packet& packet) {
  const auto error = IcmpError::parse(Family::ipv4, packet.payload.bytes);
  if (!error) return Dropped(error.error());
  const auto quoted = Ipv4Packet::parse(error->quote, Extent::quoted);
  if (!quoted) return Dropped(Drop::bad_quote);
  if (quoted->header.source != packet.header.destination) {
    return Dropped(Drop::quote_not_authorised);
  }
  return Icmpv4Error{*error, *quoted};
}

Verdict SlowPath::from_ipv4_error(const Ipv4Packet& packet, Sender sender, GroupId destination) {
  auto error = read_error(packet);
  if (!error) return refuse(error.error());

  // The quoted packet came through us to a local block, or a local address has a hand in it.
  const Batch::Member* const own = admitted_source(packet.header.source, sender);
  const net::Ipv4Address target = error->quoted.header.destination;
  const Batch::Member* rule = table_->local_rule(target);
  if (rule == nullptr &&
      (own != nullptr || table_->group(destination).kind == Group::Kind::local_rules)) {
    const GroupId remote = table_->index().lookup(BlockIndex::destination, target);
    if (remote != 0) rule = &table_->group(remote).members.front();
  }
  if (rule == nullptr) return refuse(Drop::quote_not_authorised);

  // A router with an address from elsewhere may still report on the packets of its own network.
  const bool is_local = table_->local_rule(packet.header.source) != nullptr;
  TRY(screen(packet, is_local ? packet.header.source : target, sender));

  error->quoted_addresses.destination = rule->prefix.embed(target);
  Admitted admitted{packet, sender, destination, (own != nullptr ? own : rule)->prefix, &*error};
  if (own != nullptr ? !may_embed(own->prefix, packet.header.source)
                     : !net::is_martian(packet.header.source)) {
    admitted.stand_in = settings().rfc6791_address;
    if (const auto* local = table_->local_rule(*admitted.stand_in)) {
      admitted.source_prefix = local->prefix;
    }
  }
  return pass_on(admitted);
}

Verdict SlowPath::pass_on(const Admitted& admitted) {
  if (table_->group(admitted.destination).kind != Group::Kind::local_rules) {
    return to_core(admitted);
  }
  const Ipv4Packet& packet = admitted.packet;
  if (net::is_martian(packet.header.source)) return refuse(Drop::martian);
  return deliver(packet, packet.header, admitted.sender, Outcome::hairpinned);
}

Verdict SlowPath::to_core(const Admitted& admitted) {
  const Ipv4Packet& packet = admitted.packet;
  const Sender sender = admitted.sender;
  if (packet.header.ttl <= 1) return reject(packet, sender, {Drop::ttl_exceeded});
  const Group& rules = table_->group(admitted.destination);
  const Choice* const choice = table_->mappings().pick(admitted.destination, packet.flow_hash());
  if (choice == nullptr) return reject(packet, sender, {Drop::no_route});
  const Batch::Member& rule = rules.members[choice->member];
  const std::size_t mtu = choice->adjacency.mtu;
  if (!may_embed(rule.prefix, packet.header.destination) ||
      !may_embed(admitted.source_prefix, admitted.stand_in.value_or(packet.header.source))) {
    return reject(packet, sender, {Drop::non_global_address});
  }
  if (mtu == 0) return unresolved(*choice, rule.prefix.embed(packet.header.destination));
  if ((choice->record.flags & Record::encapsulates) != 0)
    return encapsulate(admitted, rule, *choice);

  auto translated = try_translation(admitted, rule, mtu);
  if (!translated) {
    if (rule.forwarding == net::Forwarding::both && only_bars_translation(translated.error())) {
      return encapsulate(admitted, rule, *choice);
    }
    return reject(packet, sender, {translated.error()});
  }
  // A fragment that only its fragment header makes too big is split, so that this MTU holds for
  // all.
  if (packet.dont_fragment() && ipv6::size + translated->payload.length > mtu) {
    return reject(packet, sender, {Drop::too_big}, mtu - ipv6::growth);
  }
  Ipv4Output original{packet.header, packet.options, packet.payload.bytes};
  TRY(cross_edge(original, choice->link, sender));
  translated->header.traffic_class = Marking(settings()).traffic_class(original.header.tos);
  if (lacks_udp_checksum(packet.payload)) sink_.count(Event::udp_checksum_computed);
  translated->payload.bytes = clamped(translated->payload, ipv6::growth);
  if (sender != Sender::us) --translated->header.hop_limit;
  meter(rule, Towards::core, size_of(*translated));
  return verdict(send({sink_, choice->link, limit(packet, mtu, settings()),
                       counted(sender, Outcome::translated_4to6)},
                      *translated));
}

OrDrop<Ipv6Output> SlowPath::try_translation(const Admitted& admitted, const Batch::Member& rule,
                                             std::size_t mtu) {
  const Ipv4Packet& packet = admitted.packet;
  if (const auto options = packet.check_options(); !options) return Dropped(options.error());
  const Ipv6Pair addresses{
      admitted.source_prefix.embed(admitted.stand_in.value_or(packet.header.source)),
      rule.prefix.embed(packet.header.destination)};
  const Marking marking(settings());
  if (admitted.error != nullptr) {
    Icmpv4Error error = *admitted.error;
    error.quoted_addresses.source = addresses.destination;
    const Mtus mtus{settings().ipv4_mtu, static_cast<std::uint32_t>(mtu)};
    return translate(packet, error, addresses, marking, mtus, scratch_);
  }
  if (settings().drop_udp_without_checksum && lacks_udp_checksum(packet.payload)) {
    return Dropped(Drop::udp_without_checksum);
  }
  if (may_pass_for_tunnel(packet)) return Dropped(Drop::untranslatable_protocol);
  if (rule.forwarding == net::Forwarding::both) {
    // The far PE would take protocol 4 for a tunnel, and would drop ICMP that we fragment. An
    // authentication header covers the IPv4 header, which translation loses.
    const std::uint32_t number = packet.header.protocol;
    if (number == protocol::ipv4 || number == protocol::authentication) {
      return Dropped(Drop::untranslatable_protocol);
    }
    if (number == protocol::icmp && !packet.dont_fragment() &&
        ipv6::size + packet.payload.length > limit(packet, mtu, settings())) {
      return Dropped(Drop::fragmented_icmp);
    }
  }
  return translate(packet, addresses, marking, scratch_);
}

Verdict SlowPath::encapsulate(const Admitted& admitted, const Batch::Member& rule,
                              const Choice& next_hop) {
  const std::size_t mtu = next_hop.adjacency.mtu;
  const Ipv4Packet& packet = admitted.packet;
  if (net::is_martian(packet.header.source)) return refuse(Drop::martian);
  if (packet.dont_fragment() && ipv6::size + packet.bytes.size() > mtu) {
    return reject(packet, admitted.sender, {Drop::too_big}, mtu - ipv6::size);
  }
  Ipv4Output inner{packet.header, packet.options, packet.payload.bytes};
  TRY(cross_edge(inner, next_hop.link, admitted.sender));
  inner.payload = clamped(packet.payload, ipv6::size);
  inner.header.source = admitted.stand_in.value_or(packet.header.source);
  if (admitted.sender != Sender::us) --inner.header.ttl;
  meter(rule, Towards::core, ipv6::size + packet.bytes.size());
  const Ipv6Output tunnel{tunnel_header(inner.header, settings().tunnel_hop_limit,
                                        Marking(settings()), packet.flow_hash()),
                          {admitted.source_prefix.embed(inner.header.source),
                           rule.prefix.embed(inner.header.destination)}};
  return verdict(send({sink_, next_hop.link, limit(packet, mtu, settings()),
                       counted(admitted.sender, Outcome::encapsulated)},
                      inner, &tunnel));
}

}  // namespace fourmap::dataplane
