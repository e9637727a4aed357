#include "bench/headline/frames.hpp"

#include "dataplane/packet/packet.hpp"
#include "dataplane/table/table.hpp"

namespace fourmap::bench {
namespace {

using namespace dataplane;

constexpr std::size_t frame_check_size = 4;
/// As Linux sends them: the MSS, selective acknowledgements, timestamps and a window scale.
constexpr std::array<std::uint32_t, 5> syn_options{0x02040000 | load::workload::mss, 0x0402080a, 1,
                                                   0, 0x01030307};
constexpr std::size_t syn_size = tcp::size + sizeof syn_options;

}  // namespace

FrameSource::FrameSource(Scene& scene, const Workload& workload, Core core, PortId port)
    : imix_(workload.imix),
      core_(core),
      port_(port),
      own_prefix_(scene.tables().current().local_rule(scene.local().ipv4)->prefix),
      random_(port) {
  const auto& all = scene.peers();
  static const load::workload::Zipf popularity(all.size());
  while (remote_hosts_.size() < all.size() / 2) {
    const Peer& host = all[workload.skewed ? popularity.rank(random_()) : random_() % all.size()];
    if (workload.forwarding == net::Forwarding::both || workload.forwarding == host.forwarding) {
      remote_hosts_.push_back(host);
    }
  }
}

std::size_t FrameSource::draw_frame_size() {
  const auto drawn = random_() % 12;
  return !imix_ || drawn < 7 ? 64 : drawn < 11 ? 594 : 1518;
}

net::Ipv4Address FrameSource::draw_local_host() {
  for (;;) {
    const net::Ipv4Address drawn = local_host(random_() % customers.hosts);
    if (port_ >= customer_ports || neighbour_path(neighbour_of(drawn)).port == port_) return drawn;
  }
}

std::uint8_t* FrameSource::write_link(std::uint8_t* at, const Path& back, bool ipv6) const {
  Path inward = back;
  inward.destination = back.source;
  inward.source = back.destination.value_or(net::MacAddress{});
  return std::ranges::copy(LinkHeader::make(inward, ipv6 ? ethernet::ipv6 : ethernet::ipv4).view(),
                           at)
      .out;
}

void FrameSource::write_transport(std::uint8_t* at, const Packet& packet, std::uint8_t protocol,
                                  net::Sum addresses) {
  std::size_t size = udp::size, checksum_at = udp::checksum;
  if (packet.kind == Kind::udp) {
    store_words<2>(at, {packet.ports, std::uint32_t(packet.payload_size << 16)});
  } else if (packet.kind == Kind::echo) {
    const std::uint32_t type = protocol == protocol::icmp ? icmp4::echo : icmp6::echo;
    store_words<2>(at, {type << 24, packet.ports});
    checksum_at = icmp::checksum;
  } else {
    constexpr std::uint32_t ack = 0x10;
    const bool syn = packet.kind == Kind::syn;
    size = syn ? syn_size : tcp::size;
    const auto flags_word = std::uint32_t(size / 4 << 28 | (syn ? tcp::syn : ack) << 16 | 0xffff);
    store_words<5>(at, {packet.ports, 1, 1, flags_word, 0});
    if (syn) store_words(at + tcp::size, syn_options);
    checksum_at = tcp::checksum;
  }
  const net::Sum pseudo_header =
      protocol == protocol::icmp ? 0 : addresses + net::word(protocol + packet.payload_size);
  const std::uint16_t checksum = net::checksum(pseudo_header + net::sum({at, size}));
  net::store_raw<std::uint16_t>(at + checksum_at,
                                checksum == 0 && packet.kind == Kind::udp ? 0xffff : checksum);
}

std::size_t FrameSource::write_next(std::uint8_t* frame, bool whole) {
  const Peer& remote = remote_hosts_[next_++ % remote_hosts_.size()];
  const net::Ipv4Address host = draw_local_host();
  const Peer local{host, own_prefix_.embed(host)};
  const bool outward = port_ < customer_ports;
  Packet packet{
      outward ? local : remote, outward ? remote : local, load::workload::kind_of(random_()),
      draw_frame_size() - frame_check_size - ethernet::size - ipv4::size, std::uint32_t(random_())};
  if (packet.kind == Kind::syn) packet.payload_size = syn_size;

  const bool has_ipv6 = !outward && core_ == Core::ipv6;
  const bool has_ipv4 = !has_ipv6 || remote.forwarding == net::Forwarding::encapsulation;
  const std::uint8_t echo = has_ipv4 ? protocol::icmp : protocol::icmpv6;
  const std::uint8_t protocol = packet.kind == Kind::echo  ? echo
                                : packet.kind == Kind::udp ? protocol::udp
                                                           : protocol::tcp;
  const auto ipv4_size = std::uint32_t((has_ipv4 ? ipv4::size : 0) + packet.payload_size);
  std::uint8_t* at = write_link(
      frame, outward ? neighbour_path(neighbour_of(host)) : core_path(port_ - customer_ports),
      has_ipv6);
  net::Sum addresses = 0;
  if (has_ipv6) {
    store_words(at, Ipv6Header{.payload_length = ipv4_size,
                               .next_header = has_ipv4 ? protocol::ipv4 : protocol,
                               .hop_limit = 60}
                        .pack());
    net::store_raw(at + ipv6::source, packet.from.ipv6);
    net::store_raw(at + ipv6::destination, packet.to.ipv6);
    addresses = net::sum_words<8>(at + ipv6::source);
    at += ipv6::size;
  }
  if (has_ipv4) {
    write_header(at, {.total_length = ipv4_size,
                      .fragment = ipv4::dont_fragment,
                      .ttl = 60,
                      .protocol = protocol,
                      .source = packet.from.ipv4,
                      .destination = packet.to.ipv4});
    addresses = net::sum_words<2>(at + ipv4::source);
    at += ipv4::size;
  }
  if (whole) std::fill_n(at, packet.payload_size, 0);
  write_transport(at, packet, protocol, addresses);
  return at + packet.payload_size - frame;
}

}  // namespace fourmap::bench
