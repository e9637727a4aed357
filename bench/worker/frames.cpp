#include "bench/worker/frames.hpp"

#include "dataplane/packet/packet.hpp"

namespace fourmap::bench {
namespace {

using namespace dataplane;

void write_payload(std::span<std::uint8_t> payload, std::uint8_t number, net::Sum addresses) {
  std::size_t checksum_at = icmp::checksum;
  if (number == protocol::udp) {
    net::store<std::uint64_t>(payload.data(), 0xc000'0007'0000'0000 | payload.size() << 16);
    checksum_at = udp::checksum;
  } else {
    payload[0] = number == protocol::icmp ? icmp4::echo : icmp6::echo;
  }
  const net::Sum pseudo_header =
      number == protocol::icmp ? 0 : addresses + net::word(number + payload.size());
  const std::uint16_t checksum = net::checksum(pseudo_header + net::sum(payload));
  net::store_raw<std::uint16_t>(&payload[checksum_at], checksum == 0 ? 0xffff : checksum);
}

}  // namespace

Frame make_frame(Traffic traffic, Oddity oddity, const Peer& local, const Peer& peer) {
  const Layout at = layout_of(traffic, oddity);
  Peer from = traffic == Traffic::ipv4 ? local : peer;
  const Peer& to = traffic == Traffic::ipv4 ? peer : local;
  if (oddity == Oddity::unauthorised) {
    from.ipv6.bytes[2] ^= 0x08;
    if (traffic == Traffic::ipv4) from.ipv4 = peer.ipv4;
  }
  const std::uint8_t hops = oddity == Oddity::expired ? 1 : 64;
  const std::uint8_t ping = at.ipv4 != 0 ? protocol::icmp : protocol::icmpv6;
  const std::uint8_t number = oddity == Oddity::ping ? ping : protocol::udp;

  Frame frame{};
  net::store<std::uint16_t>(&frame[ethernet::type], at.ipv6 != 0 ? ethernet::ipv6 : ethernet::ipv4);
  net::Sum addresses = 0;
  if (at.ipv6 != 0) {
    Ipv6Header header{.payload_length = std::uint32_t(at.size - at.ipv6 - ipv6::size),
                      .next_header = at.ipv4 != 0 ? protocol::ipv4 : number,
                      .hop_limit = hops};
    if (at.ipv4 == 0 && at.payload > at.ipv6 + ipv6::size) {
      // A first fragment, or six bytes of padding as an option.
      const bool fragment = oddity == Oddity::fragment;
      header.next_header = fragment ? protocol::fragment : protocol::destination_options;
      net::store<std::uint32_t>(&frame[at.ipv6 + ipv6::size],
                                number << 24 | (fragment ? 1 : 0x104));
    }
    store_words(&frame[at.ipv6], header.pack());
    net::store_raw(&frame[at.ipv6 + ipv6::source], from.ipv6);
    net::store_raw(&frame[at.ipv6 + ipv6::destination], to.ipv6);
    addresses = net::sum_words<8>(&frame[at.ipv6 + ipv6::source]);
  }
  if (at.ipv4 != 0) {
    const net::Bytes no_operations(at.payload - at.ipv4 - ipv4::size, 1);
    write_header(&frame[at.ipv4],
                 {.total_length = std::uint32_t(at.size - at.ipv4),
                  .fragment = oddity == Oddity::fragment ? ipv4::more_fragments : 0U,
                  .ttl = hops,
                  .protocol = number,
                  .source = from.ipv4,
                  .destination = to.ipv4},
                 no_operations);
    addresses = net::sum_words<2>(&frame[at.ipv4 + ipv4::source]);
  }
  write_payload(std::span(frame).first(at.size).subspan(at.payload), number, addresses);
  if (oddity == Oddity::stray) {
    frame[at.ipv6 + ipv6::next_header] = protocol::fragment;
    store_words<2>(&frame[at.ipv4], {std::uint32_t{protocol::ipv4} << 24 | 64, peer.ipv4.value});
  }
  return frame;
}

}  // namespace fourmap::bench
