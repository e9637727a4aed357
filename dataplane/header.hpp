// IP headers as values, and what every path does to them: the fast path, the slow path, and the
// translation of the packet that an ICMP error quotes.
#pragma once

#include "dataplane/settings.hpp"
#include "dataplane/wire.hpp"
#include "net/checksum.hpp"

namespace fourmap::dataplane {

/// Without options.
struct Ipv4Header {
  std::uint8_t tos = 0;
  std::uint16_t total_length = 0;
  std::uint16_t id = 0;
  std::uint16_t fragment = 0;  ///< Flags and offset.
  std::uint8_t ttl = 0;
  std::uint8_t protocol = 0;
  net::Ipv4Address source;
  net::Ipv4Address destination;

  static Ipv4Header read(const std::uint8_t* at) {
    return {.tos = at[ipv4::tos],
            .total_length = net::load<std::uint16_t>(at + ipv4::total_length),
            .id = net::load<std::uint16_t>(at + ipv4::id),
            .fragment = net::load<std::uint16_t>(at + ipv4::fragment),
            .ttl = at[ipv4::ttl],
            .protocol = at[ipv4::protocol],
            .source = {net::load<std::uint32_t>(at + ipv4::source)},
            .destination = {net::load<std::uint32_t>(at + ipv4::destination)}};
  }

  [[nodiscard]] bool is_fragment() const {
    return (fragment & (ipv4::more_fragments | ipv4::offset_mask)) != 0;
  }

  /// Writes the header with its checksum, and behind it `options`, a multiple of four bytes.
  void write(std::uint8_t* at, net::ByteView options = {}) const {
    const std::uint32_t version = ipv4::plain_version + options.size() / 4;
    const std::uint32_t first = version << 24 | std::uint32_t{tos} << 16 | total_length;
    const std::uint32_t second = std::uint32_t{id} << 16 | fragment;
    const std::uint32_t third = std::uint32_t{ttl} << 24 | std::uint32_t{protocol} << 16;
    net::Sum sum = net::Sum{first} + second + third + source.value + destination.value;
    if (!options.empty()) {
      std::memmove(at + ipv4::size, options.data(), options.size());
      sum += net::big_endian(net::fold(net::sum({at + ipv4::size, options.size()})));
    }
    net::store<std::uint32_t>(at, first);
    net::store<std::uint32_t>(at + ipv4::id, second);
    net::store<std::uint32_t>(at + ipv4::ttl, third | net::checksum(sum));
    net::store<std::uint32_t>(at + ipv4::source, source.value);
    net::store<std::uint32_t>(at + ipv4::destination, destination.value);
  }
};

/// Without the addresses, which the fast path keeps in vector registers.
struct Ipv6Header {
  std::uint8_t traffic_class = 0;
  std::uint32_t flow_label = 0;
  std::uint16_t payload_length = 0;
  std::uint8_t next_header = 0;
  std::uint8_t hop_limit = 0;

  static Ipv6Header read(const std::uint8_t* at) {
    const auto first = net::load<std::uint32_t>(at);
    return {.traffic_class = static_cast<std::uint8_t>(first >> 20),
            .flow_label = first & 0xfffff,
            .payload_length = net::load<std::uint16_t>(at + ipv6::payload_length),
            .next_header = at[ipv6::next_header],
            .hop_limit = at[ipv6::hop_limit]};
  }

  void write(std::uint8_t* at) const {
    net::store<std::uint32_t>(at, 6U << 28 | std::uint32_t{traffic_class} << 20 | flow_label);
    net::store<std::uint16_t>(at + ipv6::payload_length, payload_length);
    at[ipv6::next_header] = next_header;
    at[ipv6::hop_limit] = hop_limit;
  }
};

/// Of the addresses, the protocol and, for whole TCP and UDP packets only, the ports: all fragments
/// of a datagram must go one way.
[[nodiscard]] inline std::uint32_t flow_hash(const Ipv4Header& header, net::ByteView payload) {
  const bool has_ports = (header.protocol == protocol::tcp || header.protocol == protocol::udp) &&
                         !header.is_fragment() && payload.size() >= 4;
  const std::uint32_t ports = has_ports ? net::load_raw<std::uint32_t>(payload.data()) : 0;
  constexpr std::uint64_t odd = 0x9e3779b97f4a7c15;
  const std::uint64_t addresses =
      std::uint64_t{header.source.value} << 32 | header.destination.value;
  const std::uint64_t mixed = std::rotl(addresses * odd, 32) + ports + header.protocol;
  return static_cast<std::uint32_t>((mixed * odd) >> 32);
}

/// The DSCP and flow label policies, as masks, so that applying them takes no branch.
class Marking {
 public:
  /// Copies the DSCP, and leaves the flow label zero.
  Marking() = default;
  explicit Marking(const Settings& settings)
      : keep_(settings.dscp ? ecn::mask : 0xff),
        set_(static_cast<std::uint8_t>(settings.dscp.value_or(0) << 2)),
        label_mask_(settings.flow_label ? 0xfffff : 0) {}

  /// ECN is always copied (RFC 7915 section 4.1; RFC 6040, normal mode).
  [[nodiscard]] std::uint8_t traffic_class(std::uint8_t original) const {
    return (original & keep_) | set_;
  }
  /// Never zero when labels are on, since zero means unlabelled (RFC 6437 section 2).
  [[nodiscard]] std::uint32_t flow_label(std::uint32_t hash) const {
    return (hash | 0x80000) & label_mask_;
  }

 private:
  std::uint8_t keep_ = 0xff;
  std::uint8_t set_ = 0;
  std::uint32_t label_mask_ = 0;
};

}  // namespace fourmap::dataplane
