#include "load/mixed_frames.hpp"

namespace fourmap::load {
namespace {

using workload::Kind;

/// Of the transport header and the data, the part that differs among frames.
constexpr unsigned marked_size = 26;
constexpr std::uint32_t echo_request = 8, echo_request_v6 = 128;
constexpr std::uint32_t mss_option = 0x0204'0000;

bool is_tcp(Kind kind) { return kind == Kind::tcp || kind == Kind::syn; }

unsigned checksum_at(Kind kind) { return is_tcp(kind) ? 16 : kind == Kind::udp ? 6 : 2; }

std::uint8_t protocol_of(Kind kind, Shape shape) {
  if (kind != Kind::echo) return kind == Kind::udp ? ip_protocol::udp : ip_protocol::tcp;
  return shape == Shape::ipv6 ? ip_protocol::icmpv6 : ip_protocol::icmp;
}

/// Both 0 and 0xffff stand for zero, and an incremental update may give either (RFC 1624).
void allow_other_zero(std::uint8_t* wanted, const std::uint8_t* found) {
  const auto is_zero = [](const std::uint8_t* at) {
    return static_cast<std::uint16_t>(net::load_raw<std::uint16_t>(at) + 1) <= 1;
  };
  if (is_zero(wanted) && is_zero(found)) std::memcpy(wanted, found, 2);
}

}  // namespace

/// All that decides a frame's bytes. A PE may choose the members from `shape` on.
struct MixedFrames::Packet {
  std::uint64_t tag;
  std::uint32_t time;
  const Host* source;
  const Host* destination;
  const PacketType& type;
  bool translated;

  Shape shape;
  unsigned neighbour;
  std::uint8_t hop_limit;
  std::uint32_t flow_label = 0;
  std::uint32_t identification_and_flags = dont_fragment;
  std::uint16_t mss = workload::mss;

  [[nodiscard]] unsigned ipv4_length() const { return type.size - FrameSizes::framing; }
  [[nodiscard]] unsigned transport_length() const { return ipv4_length() - 20; }
};

/// What a frame says of itself. It has `marked_size` bytes from `transport_at` on.
struct MixedFrames::Landmarks {
  Shape shape;
  unsigned ip_at;
  unsigned transport_at;
  std::uint64_t tag;
  std::uint32_t time;
};

MixedFrames::Form MixedFrames::Form::returned(Direction direction, Forwarder forwarder,
                                              unsigned hops) {
  if (forwarder == Forwarder::pe) return {direction, towards_core(direction), true, hops};
  return {direction, !towards_core(direction), forwarder == Forwarder::mac_swap};
}

MixedFrames::MixedFrames(const Form& form, const Mix& mix, std::span<const Neighbour> neighbours)
    : form_(form),
      mix_(mix),
      core_shape_(core_shape(form.direction)),
      tagged_(neighbours.front().vlan != 0) {
  for (const auto& [macs, vlan, peerings] : neighbours) {
    LinkHeader& header = link_headers_.emplace_back();
    net::store_raw(header.data(), form.from_pe ? macs.own : macs.pe);
    net::store_raw(&header[6], form.from_pe ? macs.pe : macs.own);
    net::store<std::uint32_t>(&header[12], std::uint32_t{ether_type::vlan} << 16 | vlan);
  }
  net::Sum sum = 0;
  for (unsigned at = 0; at < FrameSizes::largest; ++at) {
    filling_sums_.push_back(net::fold(sum));
    sum += net::word(filling_.emplace_back(at) << (at % 2 == 0 ? 8 : 0));
  }
}

inline MixedFrames::Packet MixedFrames::packet_of(std::uint64_t tag, std::uint32_t time) const {
  const Mark mark{tag};
  const std::uint32_t walker = mix_.from_the_start ? mark.sender() : tag >> Mark::sequence_bits;
  const std::uint32_t place = static_cast<std::uint32_t>(tag) + (walker * 0x9e3779b1 >> 4);
  const auto at_place = [place](auto list) {
    return &list[place % static_cast<std::uint32_t>(list.size())];
  };
  const Host* const far = at_place(mix_.far);
  const LocalHost* const local = at_place(mix_.local);
  const PacketType& type = *at_place(mix_.types);
  const bool outward = towards_core(form_.direction);
  const Shape in_core = core_shape_.value_or(type.tunnel ? Shape::tunnel : Shape::ipv6);
  return {.tag = tag,
          .time = time,
          .source = outward ? &local->host : far,
          .destination = outward ? far : &local->host,
          .type = type,
          .translated = !form_.on_core && form_.hops > 0 && in_core == Shape::ipv6,
          .shape = form_.on_core ? in_core : Shape::ipv4,
          .neighbour = form_.on_core ? place % static_cast<unsigned>(link_headers_.size())
                                     : local->neighbour,
          .hop_limit = static_cast<std::uint8_t>(initial_ttl - form_.hops)};
}

inline std::size_t MixedFrames::size_of(const Packet& packet) const {
  return packet.type.size - frame_check_size + growth(packet.shape) + (tagged_ ? 4 : 0);
}

inline std::size_t MixedFrames::write_ip(std::uint8_t* frame, const Packet& packet) const {
  const std::uint32_t protocol = protocol_of(packet.type.kind, packet.shape);
  net::store_raw(frame, link_headers_[packet.neighbour]);
  std::uint8_t* at = frame + (tagged_ ? 18 : 14);
  net::store<std::uint16_t>(at - 2,
                            packet.shape == Shape::ipv4 ? ether_type::ipv4 : ether_type::ipv6);
  if (packet.shape != Shape::ipv4) {
    const bool tunnel = packet.shape == Shape::tunnel;
    const std::uint32_t length = tunnel ? packet.ipv4_length() : packet.transport_length();
    net::store<std::uint32_t>(at, 6 << 28 | packet.type.tos << 20 | packet.flow_label);
    net::store<std::uint32_t>(
        at + 4, length << 16 | (tunnel ? ip_protocol::ipv4 : protocol) << 8 | packet.hop_limit);
    net::store_raw(at + 8, packet.source->ipv6);
    net::store_raw(at + 24, packet.destination->ipv6);
    at += 40;
  }
  if (packet.shape != Shape::ipv6) {
    const std::array<net::Sum, 5> words{
        net::word(0x45 << 24 | packet.type.tos << 16 | packet.ipv4_length()),
        net::word(packet.identification_and_flags),
        net::word((initial_ttl - form_.hops) << 24 | protocol << 16),
        std::bit_cast<std::uint32_t>(packet.source->ipv4),
        std::bit_cast<std::uint32_t>(packet.destination->ipv4)};
    net::Sum sum = 0;
#pragma GCC unroll 5
    for (unsigned i = 0; i < words.size(); ++i) {
      net::store_raw<std::uint32_t>(at + 4 * i, words[i]);
      sum += words[i];
    }
    net::store_raw(at + 10, net::checksum(sum));
    at += 20;
  }
  return at - frame;
}

inline void MixedFrames::write_transport(std::uint8_t* at, const Packet& packet) const {
  const PacketType& type = packet.type;
  const bool ipv6 = packet.shape == Shape::ipv6;
  const std::uint32_t length = packet.transport_length();
  const auto high = static_cast<std::uint32_t>(packet.tag >> 32);
  const auto low = static_cast<std::uint32_t>(packet.tag);
  const std::uint32_t time = packet.time >> 16;
  const std::uint32_t ports = std::rotl(std::uint32_t{type.local_port} << 16 | type.far_port,
                                        towards_core(form_.direction) ? 0 : 16);
  std::array<std::uint32_t, 6> words;
  if (is_tcp(type.kind)) {
    const bool syn = type.kind == Kind::syn;
    words = {ports, high,
             low,   (syn ? 6U : 5U) << 28 | type.tcp_flags << 16 | time,
             0,     syn ? mss_option | packet.mss : 0};
  } else if (type.kind == Kind::udp) {
    words = {ports, length << 16, high, low, time << 16, 0};
  } else {
    words = {(ipv6 ? echo_request_v6 : echo_request) << 24, ports, high, low, time << 16, 0};
  }

  net::Sum sum = net::word(packet.time & 0xffff) + filling_sums_[length - marked_size];
#pragma GCC unroll 6
  for (unsigned i = 0; i < words.size(); ++i) {
    net::store<std::uint32_t>(at + 4 * i, words[i]);
    sum += net::word(words[i]);
  }
  net::store<std::uint16_t>(at + 24, packet.time);
  // Only ICMP of IPv4 has no pseudo-header.
  if (ipv6 || type.kind != Kind::echo) {
    const auto share = [ipv6](const Host* host) -> net::Sum {
      return ipv6 ? host->ipv6_sum : std::bit_cast<std::uint32_t>(host->ipv4);
    };
    sum += share(packet.source) + share(packet.destination) +
           net::word(length + protocol_of(type.kind, packet.shape));
  }
  const std::uint16_t checksum = net::checksum(sum);
  net::store_raw<std::uint16_t>(at + checksum_at(type.kind),
                                checksum == 0 && type.kind == Kind::udp ? 0xffff : checksum);
}

[[gnu::flatten]] std::size_t MixedFrames::write(std::uint8_t* frame, const Mark& mark) const {
  const Packet packet = packet_of(mark.tag, mark.sent_at >> dropped_time_bits);
  std::uint8_t* const transport = frame + write_ip(frame, packet);
  write_transport(transport, packet);
  const unsigned rest = packet.transport_length() - marked_size;
  if (rest > 0) std::memcpy(transport + marked_size, filling_.data(), rest);
  return size_of(packet);
}

inline std::optional<MixedFrames::Landmarks> MixedFrames::landmarks_of(net::ByteView frame) {
  if (frame.size() < FrameSizes::smallest - frame_check_size) return std::nullopt;
  const auto half = [&](unsigned at) -> std::uint32_t {
    return net::load<std::uint16_t>(&frame[at]);
  };
  const unsigned ip_at = half(12) == ether_type::vlan ? 18 : 14;
  const std::uint32_t type = half(ip_at - 2);
  if (type != ether_type::ipv4 && type != ether_type::ipv6) return std::nullopt;
  const Shape shape = type == ether_type::ipv4                ? Shape::ipv4
                      : frame[ip_at + 6] == ip_protocol::ipv4 ? Shape::tunnel
                                                              : Shape::ipv6;
  const unsigned at = ip_at + 20 + growth(shape);
  if (frame.size() < at + marked_size) return std::nullopt;

  const std::uint8_t protocol = frame[shape == Shape::ipv6 ? ip_at + 6 : at - 11];
  const bool tcp = protocol == ip_protocol::tcp;
  const bool icmp = protocol == ip_protocol::icmp || protocol == ip_protocol::icmpv6;
  const bool echo = icmp && (frame[at] == echo_request || frame[at] == echo_request_v6);
  if (!tcp && !echo && protocol != ip_protocol::udp) return std::nullopt;
  return Landmarks{shape, ip_at, at, net::load<std::uint64_t>(&frame[at + (tcp ? 4 : 8)]),
                   half(at + (tcp ? 14 : 16)) << 16 | half(at + 24)};
}

inline void MixedFrames::take_choices(net::ByteView frame, const Landmarks& found,
                                      Packet& packet) const {
  if (pe_chooses()) {
    const auto next_hop = std::ranges::find_if(link_headers_, [&](const LinkHeader& header) {
      return std::memcmp(header.data(), frame.data(), sizeof(net::MacAddress)) == 0;
    });
    if (next_hop != link_headers_.end()) packet.neighbour = next_hop - link_headers_.begin();
    if (!core_shape_ && found.shape != Shape::ipv4) packet.shape = found.shape;
    packet.flow_label = net::load<std::uint32_t>(&frame[found.ip_at]) & 0xf'ffff;
    if (packet.shape == Shape::tunnel) packet.hop_limit = frame[found.ip_at + 7];
  }
  if (packet.translated) {
    packet.identification_and_flags =
        net::load<std::uint32_t>(&frame[found.ip_at + 4]) & (0xffff'0000 | dont_fragment);
  }
  if (packet.type.kind == Kind::syn && form_.hops > 0) {
    const auto mss = net::load<std::uint16_t>(&frame[found.transport_at + 22]);
    if (mss >= least_mss && mss < packet.mss) packet.mss = mss;
  }
}

inline std::size_t MixedFrames::expect(net::ByteView frame, const Landmarks& found, Packet& packet,
                                       Head& head) const {
  take_choices(frame, found, packet);
  const std::size_t at = write_ip(head.data(), packet);
  write_transport(&head[at], packet);
  if (at == found.transport_at) {
    const std::size_t checksum = at + checksum_at(packet.type.kind);
    allow_other_zero(&head[checksum], &frame[checksum]);
    if (packet.shape != Shape::ipv6) allow_other_zero(&head[at - 10], &frame[at - 10]);
  }
  return at + marked_size;
}

[[gnu::flatten]] std::optional<MixedFrames::Verified> MixedFrames::verify(net::ByteView frame,
                                                                          std::uint64_t now) const {
  const auto found = landmarks_of(frame);
  if (!found) return std::nullopt;
  Packet packet = packet_of(found->tag, found->time);
  Head head;
  const std::size_t head_size = expect(frame, *found, packet, head);
  if (frame.size() != size_of(packet) || std::memcmp(frame.data(), head.data(), head_size) != 0 ||
      !std::ranges::equal(frame.subspan(head_size),
                          std::span(filling_).first(frame.size() - head_size))) {
    return std::nullopt;
  }
  const std::uint64_t coarse = now >> dropped_time_bits;
  const auto age = static_cast<std::int32_t>(coarse - packet.time);
  return Verified{{packet.tag, (coarse - age) << dropped_time_bits},
                  packet.neighbour,
                  packet.shape == Shape::tunnel,
                  packet.mss != workload::mss};
}

std::optional<Mark> MixedFrames::find_mark(net::ByteView frame) {
  const auto found = landmarks_of(frame);
  return found ? std::optional(Mark{found->tag}) : std::nullopt;
}

std::string MixedFrames::fault_of(net::ByteView frame, const Mark& /*mark*/) const {
  const Landmarks found = *landmarks_of(frame);
  Packet packet = packet_of(found.tag, found.time);
  Head head;
  const std::size_t head_size = expect(frame, found, packet, head);
  net::Bytes wanted(head.begin(), head.begin() + head_size);
  net::ByteWriter(wanted).bytes(std::span(filling_).first(size_of(packet) - head_size));
  const std::size_t at = std::ranges::mismatch(frame, wanted).in2 - wanted.begin();
  // A tag that is missing, or one too many, says more than the size does.
  if (at >= (tagged_ ? 16 : 14) && frame.size() != wanted.size()) {
    return describe_size(frame.size(), wanted.size());
  }
  return describe_difference({packet.shape, packet.type.kind, tagged_}, frame, wanted, at);
}

}  // namespace fourmap::load
