#include "control/saved/path_encoder.hpp"

#include "control/rules/candidate_set.hpp"
#include "control/saved/records.hpp"
#include "io/loop.hpp"
#include "io/time.hpp"

namespace fourmap::control::saved {
namespace {

constexpr std::size_t paths_in_a_step = 1024;

net::UnixTime time_of_day(bgp::Time time) {
  if (time == bgp::Time::max()) return 0;
  return io::clock_time() +
         std::chrono::floor<std::chrono::seconds>(time - io::Clock::now()).count();
}

void write_address(net::ByteWriter& out, const auto& address) {
  const auto octets = address.to_bytes();
  out.u8(static_cast<std::uint8_t>(octets.size())).bytes(octets);
}

}  // namespace

PathEncoder::PathEncoder(bgp::Rib& rib, std::function<void()> changed)
    : rib_(rib),
      subscription_(rib.received.add([this, changed = std::move(changed)](const auto& block) {
        blocks_.mark(block);
        changed();
      })) {}

bool PathEncoder::step(net::Bytes& out) {
  encode_peers(out);
  body_.clear();
  blocks_.step(
      paths_in_a_step,
      [this](const auto& after) {
        return net::earlier(rib_.ipv4.next(after), rib_.rules.offered().next(after));
      },
      [&](const net::Ipv4Prefix& block) {
        return std::max<std::size_t>(1, encode_block(block, out));
      });
  if (!body_.empty()) append_record(out, Kind::paths, body_);
  return blocks_.pending();
}

void PathEncoder::encode_peers(net::Bytes& out) {
  for (const auto& [number, from] : rib_.neighbours) {
    if (from.retired) continue;
    const Peer peer{from.config.session.scoped_address(), from.config.session.asn,
                    rib_.in_other_as(from), from.identifier,
                    from.has_stale() ? from.stale_until : bgp::Time::max()};
    if (std::exchange(peers_[number], peer) == peer) continue;
    const std::string address = peer.address.to_string();
    net::Bytes body;
    net::ByteWriter(body)
        .u16(number)
        .u32(peer.asn)
        .u8(peer.in_other_as ? 1 : 0)
        .u32(peer.identifier.value)
        .u32(static_cast<std::uint32_t>(time_of_day(peer.stale_until)))
        .u8(static_cast<std::uint8_t>(address.size()))
        .bytes(as_bytes(address));
    append_record(out, Kind::peer, body);
  }
}

std::size_t PathEncoder::encode_block(const net::Ipv4Prefix& block, net::Bytes& out) {
  net::ByteWriter body(body_);
  write_prefix(body, block);
  const std::size_t count_at = body.size();
  body.u32(0);
  std::uint32_t count = 0;
  const auto add = [&](PathKind kind, bgp::PeerNumber peer, bgp::PathId path,
                       std::uint32_t path_id) {
    const auto family = kind == PathKind::rule ? bgp::Family::mapping : bgp::Family::ipv4;
    // A scan is on its way to remove it.
    if (rib_.paths[path].session < rib_.neighbours.at(peer).oldest_kept[family]) return false;
    const bgp::PathId slot = rib_.as_received(path);
    define_slot(slot, out);
    body.u8(std::to_underlying(kind)).u16(peer).u32(slot).u32(path_id);
    ++count;
    return true;
  };
  rib_.ipv4.for_each_of(block, [&](const bgp::Ipv4Route& route) {
    add(PathKind::route, route.peer, route.path, route.path_id);
  });
  rib_.rules.offered().for_each_of(block, [&](const Candidate& rule) {
    if (rule.source == Source::bgp && add(PathKind::rule, rule.peer, rule.tag, rule.path)) {
      write_prefix(body, rule.rule.binding.mapping_prefix.prefix());
    }
  });
  body.patch<std::uint32_t>(count_at, count);
  return count;
}

void PathEncoder::define_slot(bgp::PathId slot, net::Bytes& out) {
  const bgp::Path& path = rib_.paths[slot];
  const auto link_local =
      path.next_hop_id != 0 ? rib_.next_hops[path.next_hop_id].link_local : std::nullopt;
  // Never 0, which stands for an empty slot.
  const std::size_t hash =
      absl::HashOf(path.attributes, path.next_hop, link_local.value_or(net::Ipv6Address())) | 1;
  if (slot >= slots_.size()) slots_.resize(rib_.paths.end());
  if (std::exchange(slots_[slot], hash) == hash) return;

  net::Bytes bytes;
  bytes.reserve(64 + path.attributes.wire().size());
  net::ByteWriter body(bytes);
  body.u32(slot);
  path.next_hop.ipv4() != nullptr ? write_address(body, *path.next_hop.ipv4())
                                  : write_address(body, *path.next_hop.ipv6());
  link_local ? write_address(body, *link_local) : void(body.u8(0));
  body.u32(static_cast<std::uint32_t>(path.attributes.wire().size())).bytes(path.attributes.wire());
  append_record(out, Kind::attributes, bytes);
}

}  // namespace fourmap::control::saved
