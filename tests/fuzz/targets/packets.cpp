// Frames through a real worker for each vector path. `Pe` checks that all give the same bytes.
//
// The first part of an input holds settings. Each further part is a frame behind two octets: the
// repairs to leave out, and a padding in units of eight.
#include <rte_mempool.h>

#include <numeric>

#include "tests/dataplane/support/pe.hpp"
#include "tests/fuzz/target.hpp"

namespace fourmap::fuzz {
namespace {

using namespace test;

enum Unrepaired : std::uint8_t { lengths = 1, checksums = 2 };
constexpr std::size_t most_frames = 20;

struct Block {
  net::Binding binding;
  Forwarding forwarding;
  bool local;
};

/// Each prefix length and forwarding type on both sides, a block under two prefixes, prefixes that
/// nest, and one that both sides share.
const std::vector<Block>& blocks() {
  using enum Forwarding;
  static const std::vector<Block> all{
      {binding("192.0.2.0/24", near_prefix), both, true},
      {binding("20.0.0.0/8", "3fff:1::/32"), translation, true},
      {binding("21.1.0.0/16", "3fff:2:1::/48"), encapsulation, true},
      {binding("22.1.1.0/25", "3fff:3:0:100::/56"), both, true},
      {binding("23.0.0.0/8", "3fff:4:0:1::/64"), both, true},
      {binding("24.0.0.0/8", "64:ff9b::/96"), both, true},
      {binding("198.51.100.0/24", far_prefix), both, false},
      {binding("30.0.0.0/8", "3fff:5::/32"), translation, false},
      {binding("31.1.0.0/16", "3fff:5:1e00::/48"), encapsulation, false},
      {binding("32.1.1.0/25", "3fff:1:1400:100::/56"), both, false},
      {binding("33.0.0.0/8", "3fff:6:0:1::/64"), translation, false},
      {binding("33.0.0.0/8", "3fff:7:0:1::/64"), translation, false},
      {binding("34.0.0.0/8", "64:ff9b::/96"), both, false}};
  return all;
}

/// Port 0 faces the core, and port 1 a customer.
Pe& the_pe() {
  static Pe* const pe = [] {
    GTEST_FLAG_SET(throw_on_failure, true);
    auto* made = new Pe;
    for (const auto& [binding, forwarding, local] : blocks()) {
      local ? made->local(binding, forwarding) : made->remote(binding, forwarding);
    }
    made->batch.set_port(1, {.role = dataplane::Role::customer});
    return made;
  }();
  return *pe;
}

void configure(Pe& pe, net::ByteReader& choices) {
  const std::uint16_t flags = choices.u16();
  const auto flag = [&](int bit) { return (flags >> bit & 1) != 0; };
  dataplane::Settings& settings = pe.settings;
  settings.prefer = flag(0) ? Forwarding::translation : Forwarding::encapsulation;
  settings.flow_label = flag(1);
  settings.dscp = flag(2) ? std::optional<std::uint8_t>(46) : std::nullopt;
  settings.clamp_mss = flag(3);
  settings.well_known_prefix_non_global = flag(4);
  settings.rfc6791_extension = flag(5);
  settings.drop_udp_without_checksum = flag(6);
  settings.meter_prefixes = flag(7);
  settings.ipv4_mtu = flag(8) ? 68 : flag(9) ? 9000 : 1500;
  settings.ipv6_mtu = flag(10) ? 1280 : flag(11) ? 9000 : 1500;
  pe.buffers = {.headroom = flag(12) ? 0U : 128U,
                .tailroom = flag(13) ? 0U : 128U,
                .segment_size = flag(14) ? 61U : 16384U};
}

void seal(std::span<std::uint8_t> covered, std::size_t field, Bytes pseudo_header = {}) {
  if (covered.size() < field + 2) return;
  net::store<std::uint16_t>(&covered[field], 0);
  net::ByteWriter(pseudo_header).bytes(covered);
  net::store<std::uint16_t>(&covered[field], plain_checksum(pseudo_header));
}

/// Without this, few changes would get past the first checks.
void repair(std::span<std::uint8_t> packet, unsigned unrepaired) {
  const bool fit = (unrepaired & lengths) == 0, sum = (unrepaired & checksums) == 0;
  if (packet.size() >= 20 && packet[0] >> 4 == 4) {
    const std::size_t header = std::min<std::size_t>(4 * (packet[0] & 15), packet.size());
    if (fit) net::store<std::uint16_t>(&packet[2], packet.size());
    if (sum) seal(packet.first(header), 10);
    if (sum && packet[9] == 1) seal(packet.subspan(header), 2);
  } else if (packet.size() >= 40 && packet[0] >> 4 == 6) {
    const auto payload = packet.subspan(40);
    if (fit) net::store<std::uint16_t>(&packet[4], payload.size());
    if (packet[6] == 4) repair(payload, unrepaired);
    if (!sum || packet[6] != 58) return;
    Bytes pseudo_header;
    net::ByteWriter(pseudo_header).bytes(packet.subspan(8, 32)).u32(payload.size()).u32(58);
    seal(payload, 2, pseudo_header);
  }
}

Bytes frame_from(ByteView part) {
  net::ByteReader reader(part);
  const unsigned unrepaired = reader.u8();
  const std::size_t padding = 8 * std::size_t{reader.u8()};
  Bytes frame(reader.rest().begin(), reader.rest().end());
  frame.resize(frame.size() + padding);
  repair(std::span(frame).subspan(link_size(frame)), unrepaired);
  return frame;
}

net::Ipv4Address ipv4_at(ByteView packet, std::size_t at) {
  return net::Ipv4Address::from_bytes(packet.subspan(at, 4));
}

bool is_local(net::Ipv4Address address) {
  return std::ranges::any_of(
      blocks(), [&](const Block& b) { return b.local && b.binding.block.contains(address); });
}

/// Whether a block authorises the IPv6 address at `at`, as a reading that is `wanted`.
bool embeds(ByteView packet, std::size_t at, const std::function<bool(net::Ipv4Address)>& wanted) {
  const auto address = net::Ipv6Address::from_bytes(packet.subspan(at, 16));
  return std::ranges::any_of(blocks(), [&](const Block& each) {
    const auto& [block, prefix] = each.binding;
    const auto inside = net::MappingPrefix::extract(address, prefix.length());
    return prefix.prefix().contains(address) && block.contains(inside) && wanted(inside);
  });
}

/// Routers send errors from any address, so the source of ICMP proves nothing.
void check_ipv4(ByteView sent, const std::vector<Bytes>& received, bool from_core) {
  const std::size_t header = 4 * std::size_t(sent[0] & 15);
  require(plain_checksum(sent.first(header)) == 0 && sent[8] > 0 &&
              net::load<std::uint16_t>(&sent[2]) == sent.size(),
          "an IPv4 header is sound");
  require(is_local(ipv4_at(sent, 16)), "IPv4 goes to a local block");
  const net::Ipv4Address source = ipv4_at(sent, 12);
  const auto brought_it = [&](ByteView frame) {
    const ByteView packet = frame.subspan(link_size(frame));
    return packet.size() >= 40 && packet[0] >> 4 == 6 &&
           embeds(packet, 8, std::bind_front(std::equal_to{}, source));
  };
  require(
      sent[9] == 1 || is_local(source) || (from_core && std::ranges::any_of(received, brought_it)),
      "IPv4 comes from a local block, or over the core from an authorised pair");
}

void check_ipv6(ByteView sent) {
  require(net::load<std::uint16_t>(&sent[4]) + 40U == sent.size() && sent[7] > 0,
          "an IPv6 header is sound");
  require(embeds(sent, 24, [](auto) { return true; }), "IPv6 goes to an authorised pair");
  const std::uint8_t next = sent[6] == 44 ? sent[40] : sent[6];
  const bool icmp = next == 58 || (next == 4 && sent.size() >= 60 && sent[49] == 1);
  require(icmp || embeds(sent, 8, is_local), "IPv6 comes from a local pair");
}

std::uint64_t total(const auto& counts) { return std::reduce(counts.begin(), counts.end()); }

Bytes seed(std::uint8_t flags, const std::vector<Bytes>& packets,
           std::initializer_list<int> vlans = {}) {
  std::vector<Bytes> parts{{0, flags}};
  for (const Bytes& packet : packets) parts.push_back(Bytes{0, 0} + frame(packet, vlans));
  return joined(parts);
}

}  // namespace

std::vector<Bytes> seeds() {
  std::vector<Bytes> all;
  const auto host = [](const Block& block) {
    return net::Ipv4Address{block.binding.block.address().value + 33};
  };
  for (std::size_t i = 0; i < 6; ++i) {
    const Block &ours = blocks()[i], &theirs = blocks()[i + 6];
    const Packet back(ours.binding.mapping_prefix.embed(host(ours)),
                      theirs.binding.mapping_prefix.embed(host(theirs)));
    const Packet in(theirs.binding.mapping_prefix.embed(host(theirs)),
                    ours.binding.mapping_prefix.embed(host(ours)));
    const Packet out(host(ours), host(theirs)), inner(host(theirs), host(ours));
    all.push_back(seed(i, {out.tcp(0), in, in.carrying(4, inner)}));
    all.push_back(seed(
        i, {inner.between(host(ours), host(theirs)).icmp(3, 3, 0, inner), in.icmp(1, 4, 0, back)}));
  }
  const Packet out(near, far), out6(near6, far6), in(far, near), in6(far6, near6);
  const Packet tunnelled = in6.carrying(4, in.udp(40));
  const Packet from_router(core_router, near6);
  const Bytes extended = first(128, in.udp(200)) + Bytes{0x20, 0, 0, 0, 0, 8, 1, 1, 0, 0, 1, 1};
  for (const std::vector<Bytes>& packets : std::vector<std::vector<Bytes>>{
           {out.echo(8), in6.echo(8, false)},
           {out.ttl(1), in6.ttl(1), in6.carrying(4, in.ttl(1))},
           {out.df().udp(1470), in6.udp(1400)},
           {out.unchecked(), out.options({7, 7, 4, 0, 0, 0, 0}),
            out.options({131, 7, 4, 1, 2, 3, 4})},
           {out.tcp(0, 2, {2, 4, 5, 180}), in6.tcp(0, 2, {1, 2, 4, 5, 180, 0, 0, 0})},
           {out.udp(40).fragment(0, 16), in6.udp(40).fragment(16, 16)},
           {tunnelled.fragment(0, 32), tunnelled.fragment(32, 64)},
           {in6.extension(0, Bytes(6)).extension(43, {0, 1, 0, 0, 0, 0}).extension(60, Bytes(6))},
           {out.icmp(11, 0, 32 << 16, extended), out.icmp(12, 0, 8 << 24, in.echo(0))},
           {from_router.icmp(2, 0, 1300, out6.carrying(4, out.df())),
            from_router.icmp(3, 0, 0, out6)},
           {in6.carrying(4, in.icmp(3, 4, 1300, out)), Packet(near, "20.0.0.1")}}) {
    all.push_back(seed(0x29, packets));
    all.push_back(seed(0x06, packets, {5}));
  }
  return all;
}

void check(ByteView input) {
  const std::vector<Bytes> parts = parts_of(input);
  Pe& pe = the_pe();
  net::ByteReader choices(parts[0]);
  configure(pe, choices);
  const dataplane::PortId port = choices.u8() % 2;
  // Copies fill the lanes of a vector.
  const std::size_t count = parts.size() == 1 ? 0 : parts.size() - 1 + choices.u8() % most_frames;
  std::vector<Bytes> frames(std::min(count, most_frames));
  for (std::size_t i = 0; i < frames.size(); ++i) {
    frames[i] = frame_from(parts[1 + i % (parts.size() - 1)]);
  }

  Fate fate = pe.send_frames(frames, port);
  for (const Bytes& sent : fate.packets) {
    sent[0] >> 4 == 4 ? check_ipv4(sent, frames, port == 0) : check_ipv6(sent);
  }
  pe.clock += 3'000'000'000;  // Fragments expire.
  fate.counters += pe.send_frames({}).counters;
  require(fate.counters.received == frames.size() && fate.counters.sent == fate.frames.size() &&
              total(fate.counters.by_outcome) + total(fate.counters.by_drop) == frames.size(),
          "each packet is forwarded, or dropped under a name");
  require(rte_mempool_in_use_count(pool()) == 0, "no buffer leaks");
}

}  // namespace fourmap::fuzz
