// The ICMP errors that we originate (RFC 1812 section 4.3.2, RFC 4443 section 2.4, RFC 7915
// sections 4.4 and 5.4).
#include <algorithm>

#include "dataplane/slow/slow_path.hpp"

namespace fourmap::dataplane {
namespace {

constexpr std::uint8_t initial_ttl = 64;
constexpr std::uint8_t internetwork_control = 0xc0;  // RFC 1812 section 4.3.2.5

/// The errors that answer a reason. Without a row, the packet is dropped in silence.
struct Answer {
  Drop reason;
  IcmpHeader ipv4;
  IcmpHeader ipv6;
  bool optional = false;  ///< Subject to `Settings::icmp_unreachable`.
};

constexpr Answer prohibited(Drop reason) {
  return {reason,
          {icmp4::unreachable, icmp4::prohibited},
          {icmp6::unreachable, icmp6::prohibited},
          true};
}

constexpr std::array answers{
    Answer{Drop::ttl_exceeded, {icmp4::time_exceeded}, {icmp6::time_exceeded}},
    Answer{Drop::too_big, {icmp4::unreachable, icmp4::fragmentation_needed}, {icmp6::too_big}},
    Answer{Drop::source_route,
           {icmp4::unreachable, icmp4::source_route_failed},
           {icmp6::parameter_problem, icmp6::bad_field}},
    Answer{Drop::no_route,
           {icmp4::unreachable, icmp4::net_unreachable},
           {icmp6::unreachable, icmp6::no_route},
           true},
    prohibited(Drop::no_rule),
    prohibited(Drop::non_global_address),
    prohibited(Drop::forwarding_type),
    prohibited(Drop::untranslatable_protocol),
    prohibited(Drop::udp_without_checksum),
};

const Answer* answer_to(Drop reason, const Payload& payload, const Settings& settings) {
  const auto* answer = std::ranges::find(answers, reason, &Answer::reason);
  if (answer == answers.end() || (answer->optional && !settings.icmp_unreachable)) return nullptr;
  return payload.protocol == protocol::igmp ? nullptr : answer;  // RFC 7915 section 4.2
}

}  // namespace

bool SlowPath::may_be_answered(const Ipv4Packet& packet) {
  const auto type = packet.payload.icmp_type(protocol::icmp);
  return !packet.is_icmp_error() && type != icmp4::source_quench && type != icmp4::redirect &&
         packet.payload.fragment.offset == 0;
}

Verdict SlowPath::reject(const Ipv4Packet& packet, Sender sender, const Refusal& refusal,
                         std::size_t mtu) {
  const Answer* const answer = answer_to(refusal.reason, packet.payload, settings());
  if (answer == nullptr || !may_be_answered(packet) || !may_send_error(refusal.reason)) {
    return std::unexpected(refusal);
  }
  IcmpHeader header = answer->ipv4;
  header.rest = static_cast<std::uint32_t>(mtu);
  std::array<std::uint8_t, icmp4::max_error_size> bytes{};
  const Ipv4Output error = make_error(header, packet, std::span(bytes).subspan(ipv4::size));
  write_header(bytes.data(), error.header);
  const net::ByteView whole = std::span(bytes).first(error.header.total_length);
  if (sender == Sender::link ? send_back(whole) : from_ipv4(whole, Sender::us).has_value()) {
    sink_.count(Event::icmp_sent);
  }
  return std::unexpected(refusal);
}

Verdict SlowPath::reject(const Ipv6Packet& packet, const Refusal& refusal, std::size_t mtu) {
  const Answer* const answer = answer_to(refusal.reason, packet.payload, settings());
  if (answer == nullptr || packet.payload.fragment.offset != 0 || !may_send_error(refusal.reason)) {
    return std::unexpected(refusal);
  }

  IcmpError error{.header = answer->ipv6, .quote = packet.bytes};
  error.header.rest = refusal.reason == Drop::source_route ? *packet.segments_left_at : mtu;
  std::array<std::uint8_t, ipv6::min_mtu> bytes{};
  Ipv6Output out{.header = {.hop_limit = initial_ttl},
                 .addresses = {settings().ipv6, packet.source},
                 .payload = {.protocol = protocol::icmpv6}};
  out.payload.length =
      error.write(Family::ipv6, std::span(bytes).subspan(ipv6::size), out.addresses.sum()).size();
  out.write_headers(bytes);
  if (send_back(std::span(bytes).first(size_of(out)))) sink_.count(Event::icmp_sent);
  return std::unexpected(refusal);
}

Ipv4Output SlowPath::make_error(const IcmpHeader& header, const Ipv4Packet& about,
                                std::span<std::uint8_t> buffer) {
  const std::size_t most = std::min<std::size_t>(icmp4::max_error_size, settings().ipv4_mtu);
  const net::ByteView message =
      IcmpError{header, about.bytes}.write(Family::ipv4, buffer.first(most - ipv4::size));
  return {.header = {.tos = internetwork_control,
                     .total_length = static_cast<std::uint16_t>(ipv4::size + message.size()),
                     .id = identifications_.next(settings().ipv4, about.header.source),
                     .ttl = initial_ttl,
                     .protocol = protocol::icmp,
                     .source = settings().ipv4,
                     .destination = about.header.source},
          .payload = message};
}

bool SlowPath::may_send_error(Drop reason) {
  const CircuitKey circuit = circuit_key(port_, table_->port(port_).listed(vlan_));
  if (sink_.may_send_error(circuit, reason, settings().icmp_errors_per_second)) return true;
  sink_.count(Event::icmp_limited);
  return false;
}

/// The neighbour that handed us the packet knows the way back, so this needs no route.
bool SlowPath::send_back(net::ByteView packet) {
  if ((link_[ethernet::source] & 1) != 0) return false;
  std::array<std::uint8_t, ethernet::size + ethernet::max_tags * ethernet::tag_size> link{};
  std::ranges::copy(link_, link.begin());
  std::swap_ranges(link.begin(), link.begin() + ethernet::source, link.begin() + ethernet::source);
  return sink_.send(
      {.port = port_, .link = std::span(link).first(link_.size()), .payload = packet});
}

}  // namespace fourmap::dataplane
