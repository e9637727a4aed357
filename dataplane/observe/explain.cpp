#include "dataplane/observe/explain.hpp"

#include <algorithm>

#include "dataplane/slow/slow_path.hpp"
#include "dataplane/table/tables.hpp"

namespace fourmap::dataplane {
namespace {

class Report final : public Sink {
 public:
  explicit Report(Observation& observation) : observation_(observation) {}

  bool send(const OutgoingFrame& frame) override {
    observation_.sent.push_back({frame.port, frame.bytes()});
    if (frame.outcome) observation_.fate = *frame.outcome;
    return true;
  }
  void count(Event /*event*/) override {}
  void meter(MeterId /*id*/, Towards /*towards*/, std::size_t /*bytes*/) override {}
  net::ByteView reassemble(const Ipv6Packet& /*fragment*/, std::uint32_t& /*class*/) override {
    return {};
  }
  bool may_send_error(CircuitKey /*circuit*/, Drop /*reason*/, std::uint32_t per_second) override {
    return per_second != 0;
  }

 private:
  Observation& observation_;
};

PortId first_fitting_port(const Table& table, std::size_t ports, const Probe& probe) {
  // A host's packets come in where its route leads out, and a source check may insist on that.
  if (const net::Ipv4Address* const source = probe.source.ipv4()) {
    const auto next_hop = table.index().lookup(BlockIndex::route, *source);
    for (const Choice& back : table.next_hops().choices(next_hop)) {
      const Role role = table.port(back.link.port).role(probe.vlan);
      if (back.link.vlan == probe.vlan && role == Role::customer) return back.link.port;
    }
  }
  const Role best = probe.source.ipv4() != nullptr ? Role::customer : Role::core;
  for (const Role wanted : {best, Role::upstream, Role::core}) {
    for (std::size_t port = 0; port < ports; ++port) {
      if (table.port(port).role(probe.vlan) == wanted) return static_cast<PortId>(port);
    }
  }
  return 0;
}

/// With a checksum that is only a placeholder, as nothing on the way verifies it.
net::Bytes make_frame(const Probe& probe, const LinkHeader& link, std::size_t header_size) {
  net::Bytes frame(link.view().begin(), link.view().end());
  frame.resize(link.length + probe.size);
  const auto ip = std::span(frame).subspan(link.length);
  const std::size_t length = probe.size - header_size;
  if (probe.source.ipv4() != nullptr) {
    write_header(ip.data(), {.total_length = probe.size,
                             .fragment = ipv4::dont_fragment,
                             .ttl = 64,
                             .protocol = probe.protocol,
                             .source = *probe.source.ipv4(),
                             .destination = *probe.destination.ipv4()});
  } else {
    Ipv6Output{{.hop_limit = 64},
               {*probe.source.ipv6(), *probe.destination.ipv6()},
               {.protocol = probe.protocol, .length = length}}
        .write_headers(ip);
  }
  const bool is_icmp = probe.protocol == protocol::icmp || probe.protocol == protocol::icmpv6;
  const std::uint32_t echo = probe.protocol == protocol::icmp ? icmp4::echo : icmp6::echo;
  store_words<2>(
      &ip[header_size],
      {is_icmp ? echo << 24 : std::uint32_t{probe.source_port} << 16 | probe.destination_port,
       static_cast<std::uint32_t>(length << 16 | 1)});
  return frame;
}

/// A block that takes only encapsulation would refuse a plain IPv6 packet, which no PE sends it.
net::Bytes make_frame_as_a_pe_would(const Table& table, const Probe& probe,
                                    const LinkHeader& link) {
  if (probe.source.ipv4() != nullptr) return make_frame(probe, link, ipv4::size);
  const auto source = table.find_authorised(*probe.source.ipv6());
  const auto destination = table.find_local(*probe.destination.ipv6());
  if (!source || !destination ||
      destination->member->forwarding != net::Forwarding::encapsulation) {
    return make_frame(probe, link, ipv6::size);
  }
  Probe outer = probe;
  outer.protocol = protocol::ipv4;
  outer.size = std::max<std::uint16_t>(probe.size, ipv6::size + ipv4::size + udp::size);
  Probe inner = probe;
  inner.source = source->address;
  inner.destination = destination->address;
  inner.size = outer.size - ipv6::size;
  net::Bytes frame = make_frame(outer, link, ipv6::size);
  const net::Bytes inside = make_frame(inner, link, ipv4::size);
  std::ranges::copy(std::span(inside).last(inner.size), std::span(frame).last(inner.size).begin());
  return frame;
}

std::optional<End> end_of(const std::optional<Embedded>& embedded) {
  if (!embedded) return std::nullopt;
  return End{embedded->address, embedded->member->prefix};
}

void find_ends(const Table& table, const Ipv4Packet& packet, Explanation& explanation) {
  const auto [source, destination] = addresses_of(packet);
  if (const auto* rule = table.local_rule(source)) explanation.source = {source, rule->prefix};
  if (const GroupId rules = table.index().lookup(BlockIndex::destination, destination)) {
    const Choice* const choice = table.mappings().pick(rules, packet.flow_hash());
    explanation.destination = {
        destination, table.group(rules).members[choice != nullptr ? choice->member : 0].prefix};
  }
}

}  // namespace

Result<Explanation> explain(const Tables& tables, std::size_t ports, const Probe& probe) {
  if (probe.source.index() != probe.destination.index()) {
    return fail("{} and {} are not of one family", probe.source, probe.destination);
  }
  const bool is_ipv4 = probe.source.ipv4() != nullptr;
  const std::size_t header_size = is_ipv4 ? ipv4::size : ipv6::size;
  if (probe.size < header_size + udp::size) {
    return fail("the smallest packet has {} bytes", header_size + udp::size);
  }
  if (probe.port && *probe.port >= ports) return fail("there is no port {}", *probe.port);

  const Tables::Snapshot snapshot(tables);
  const Table& table = snapshot.table();
  const PortId port = probe.port.value_or(first_fitting_port(table, ports, probe));
  const auto link = LinkHeader::make({.vlan = probe.vlan, .destination = table.port(port).mac()},
                                     is_ipv4 ? ethernet::ipv4 : ethernet::ipv6);
  Explanation explanation{
      .observation = {.received = {port, make_frame_as_a_pe_would(table, probe, link)}}};
  const net::ByteView frame = explanation.observation.received.bytes;

  Report report(explanation.observation);
  Identifications identifications(0);
  Gate gate;
  gate.report_to(&explanation.observation.circuits);
  const Verdict verdict =
      std::make_unique<SlowPath>(report, identifications, gate)->forward(table, frame, port);
  if (!verdict) explanation.observation.fate = verdict.error().reason;

  if (is_ipv4) {
    find_ends(table, *Ipv4Packet::parse(frame.subspan(link.length)), explanation);
  } else {
    explanation.source = end_of(table.find_authorised(*probe.source.ipv6()));
    explanation.destination = end_of(table.find_local(*probe.destination.ipv6()));
  }
  return explanation;
}

}  // namespace fourmap::dataplane
