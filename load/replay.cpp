#include "load/replay.hpp"

#include <unordered_map>

#include "dataplane/capture/reader.hpp"
#include "io/file.hpp"
#include "load/fields.hpp"
#include "net/try.hpp"

namespace fourmap::load {
namespace {

struct CapturedPacket {
  net::Ipv4Address source;
  net::Ipv4Address destination;
  PacketType type;
};

/// Needs no more of a packet than its headers, so a short snap length does no harm.
bool read_transport(std::uint8_t protocol, net::ByteReader& reader, PacketType& type) {
  using workload::Kind;
  constexpr std::uint8_t echo_reply = 0, echo_request = 8, syn = 0x02, urgent = 0x20;
  if (protocol == ip_protocol::icmp) {
    const std::uint32_t message = reader.u32() >> 24;
    if (message != echo_request && message != echo_reply) return false;
  } else if (protocol != ip_protocol::tcp && protocol != ip_protocol::udp) {
    return false;
  }
  type.kind = protocol == ip_protocol::icmp ? Kind::echo : Kind::udp;
  type.local_port = reader.u16();
  type.far_port = reader.u16();
  if (protocol == ip_protocol::tcp) {
    reader.take(9);
    type.tcp_flags = reader.u8() & ~urgent;
    type.kind = (type.tcp_flags & syn) != 0 ? Kind::syn : Kind::tcp;
  }
  return reader.ok();
}

std::optional<CapturedPacket> read_packet(net::ByteView frame) {
  constexpr std::uint16_t service_tag = 0x88a8, more_fragments_and_offset = 0x3fff;
  net::ByteReader reader(frame);
  reader.take(12);
  std::uint16_t link_type = reader.u16();
  while (link_type == ether_type::vlan || link_type == service_tag) link_type = reader.u32();
  const std::uint8_t version_and_size = reader.u8();
  if (link_type != ether_type::ipv4 || version_and_size < 0x45 || version_and_size > 0x4f) {
    return std::nullopt;
  }
  CapturedPacket packet{};
  packet.type.tos = reader.u8() & 0xfc;  // A tunnel's end may change ECN.
  const unsigned length = reader.u16();
  // Segmentation offload leaves the length 0.
  packet.type.size = length == 0 ? Replay::largest_frame
                                 : std::clamp(length + FrameSizes::framing, FrameSizes::smallest,
                                              Replay::largest_frame);
  if ((reader.u32() & more_fragments_and_offset) != 0) return std::nullopt;
  const std::uint8_t protocol = reader.u32() >> 16;
  packet.source = {reader.u32()};
  packet.destination = {reader.u32()};
  reader.take((version_and_size - 0x45) * std::size_t{4});
  if (!read_transport(protocol, reader, packet.type)) return std::nullopt;
  // The far PE would choose the forwarding type by the destination.
  packet.type.tunnel = std::popcount(packet.destination.value) % 2 != 0;
  return packet;
}

/// Numbers addresses in the order in which they are first seen.
class Numbering {
 public:
  std::size_t operator()(net::Ipv4Address address) {
    return numbers_.try_emplace(address.value, numbers_.size()).first->second;
  }

 private:
  std::unordered_map<std::uint32_t, std::uint32_t> numbers_;
};

}  // namespace

Result<Replay> Replay::read(const std::filesystem::path& path, const Layout& layout,
                            const RemoteBlocks& remote, std::span<const Host> stand_ins) {
  auto reader = TRY(dataplane::CaptureReader::open(path));
  const std::vector<LocalHost> hosts = shuffled_hosts(layout);
  Replay replay;
  Numbering sources, destinations;
  for (;;) {
    const auto frame = TRY(reader.next());
    if (!frame) break;
    const auto packet = read_packet(frame->bytes);
    if (!packet) {
      ++replay.skipped;
      continue;
    }
    if (replay.types.size() == most_packets) {
      return fail("{}: a replay may have {} packets", io::shown(path), most_packets);
    }
    const std::optional<Host> own = remote.find(packet->destination);
    replay.far.push_back(own ? *own
                             : stand_ins[destinations(packet->destination) % stand_ins.size()]);
    replay.local.push_back(hosts[sources(packet->source) % hosts.size()]);
    replay.types.push_back(packet->type);
  }
  if (replay.types.empty()) {
    return fail("{}: none of its {} packets is TCP, UDP or an echo in IPv4", io::shown(path),
                replay.skipped);
  }
  return replay;
}

FrameSizes Replay::sizes() const {
  FrameSizes sizes{"pcap"};
  sizes.sequence.reserve(types.size());
  for (const PacketType& type : types) sizes.sequence.push_back(type.size);
  return sizes;
}

}  // namespace fourmap::load
