// IPv4 on its last hop through us, and what both directions share.
#include <algorithm>

#include "dataplane/packet/mss.hpp"
#include "dataplane/slow/slow_path.hpp"
#include "net/special.hpp"
#include "net/try.hpp"

namespace fourmap::dataplane {

std::unexpected<Refusal> SlowPath::unresolved(const Choice& choice,
                                              const net::IpAddress& destination) {
  return std::unexpected(
      Refusal{Drop::no_neighbour, Unresolved{choice.next_hop, choice.path, destination}});
}

std::expected<const Choice*, Refusal> SlowPath::ipv4_next_hop(const Ipv4Header& header,
                                                              net::ByteView payload) const {
  const std::uint32_t next_hop = table_->index().lookup(BlockIndex::route, header.destination);
  const Choice* const choice = table_->next_hops().pick(next_hop, flow_hash(header, payload));
  if (choice == nullptr) return refuse(Drop::no_route);
  if (choice->adjacency.mtu == 0) return unresolved(*choice, header.destination);
  return choice;
}

Verdict SlowPath::deliver(const Ipv4Packet& packet, Ipv4Header header, Sender sender,
                          Outcome outcome) {
  if (header.ttl <= 1) return reject(packet, sender, {Drop::ttl_exceeded});
  const auto next_hop = ipv4_next_hop(header, packet.payload.bytes);
  if (!next_hop) return reject(packet, sender, next_hop.error());
  const std::size_t mtu = (*next_hop)->adjacency.mtu;
  if (packet.dont_fragment() && packet.bytes.size() > mtu) {
    return reject(packet, sender, {Drop::too_big}, mtu);
  }
  if (sender != Sender::us) --header.ttl;
  Ipv4Output out{header, packet.options, packet.payload.bytes};
  TRY(cross_edge(out, (*next_hop)->link, sender));
  if (sender == Sender::tunnel) out.payload = clamped(packet.payload, ipv6::size);
  return verdict(send({sink_, (*next_hop)->link, mtu, counted(sender, outcome)}, out));
}

Verdict SlowPath::deliver_error(Ipv4Output error, Outcome outcome) {
  const auto next_hop = ipv4_next_hop(error.header, error.payload);
  if (!next_hop) return std::unexpected(next_hop.error());
  TRY(cross_edge(error, (*next_hop)->link, Sender::tunnel));
  return verdict(send({sink_, (*next_hop)->link, (*next_hop)->adjacency.mtu, outcome}, error));
}

/// RFC 6052 section 3.1.
bool SlowPath::may_embed(const net::MappingPrefix& prefix, net::Ipv4Address address) const {
  return settings().well_known_prefix_non_global || prefix != net::MappingPrefix::well_known() ||
         net::is_global(address);
}

void SlowPath::meter(const Batch::Member& remote, Towards towards, std::size_t bytes) {
  if (settings().meter_prefixes) sink_.meter(table_->meter_of(remote), towards, bytes);
}

/// The payload to send, for a packet that is `overhead` bytes longer in the core.
net::ByteView SlowPath::clamped(const Payload& payload, std::size_t overhead) {
  if (!settings().clamp_mss || !is_syn(payload)) return payload.bytes;
  const auto segment = std::span(scratch_).first(payload.bytes.size());
  std::memmove(segment.data(), payload.bytes.data(), segment.size());
  if (clamp_mss(segment, largest_mss(settings(), overhead))) sink_.count(Event::mss_clamped);
  return segment;
}

}  // namespace fourmap::dataplane
