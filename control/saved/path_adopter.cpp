#include "control/saved/path_adopter.hpp"

#include "control/saved/records.hpp"
#include "io/loop.hpp"
#include "io/time.hpp"

namespace fourmap::control::saved {
namespace {

constexpr std::size_t usual_group = 16;

}  // namespace

void PathAdopter::read_peer(net::ByteReader& in) {
  const bgp::PeerNumber number = in.u16();
  const std::uint32_t asn = in.u32();
  const bool in_other_as = in.u8() != 0;
  const net::Ipv4Address identifier{in.u32()};
  const net::UnixTime stale_until = read_time(in);
  const auto address = bgp::ScopedAddress::parse(as_text(in.take(in.u8())));
  if (!address) return refuse(in);

  peers_.erase(number);
  const auto found = std::ranges::find_if(rib_.neighbours, [&](const auto& each) {
    const bgp::SessionConfig& session = each.second.config.session;
    return !each.second.retired && session.address == address->address &&
           session.interface == address->interface;
  });
  if (found == rib_.neighbours.end()) return;
  bgp::Neighbour& from = found->second;
  if (from.config.shutdown || from.config.session.asn != asn ||
      rib_.in_other_as(from) != in_other_as) {
    return;
  }

  std::optional<net::UnixTime> ends;
  if (stale_until != 0) ends = stale_until;
  if (written_)
    ends = std::min(ends.value_or(INT64_MAX), *written_ + from.config.session.restart_time);
  const net::UnixTime now = io::clock_time();
  from.identifier = identifier;
  importer_.begin_adoption(from);
  from.adoption = stale_until != 0 ? bgp::Adoption::of_stale_paths : bgp::Adoption::of_live_paths;
  from.stale_until = ends ? io::Clock::now() + std::chrono::seconds(*ends - now) : bgp::Time::max();
  // A later record may still lift the end of stale paths, but nothing makes a file younger.
  if (!written_ || *written_ + from.config.session.restart_time > now) peers_[number] = from.number;
}

void PathAdopter::read_attributes(net::ByteReader& in) {
  const std::uint32_t slot = in.u32();
  const net::ByteView next_hop = in.take(in.u8());
  const net::ByteView link_local = in.take(in.u8());
  const net::ByteView wire = in.take(in.u32());
  if ((next_hop.size() != 4 && next_hop.size() != 16) ||
      (!link_local.empty() && link_local.size() != 16) ||
      wire.size() > bgp::extended_message_limit) {
    refuse(in);
  }
  if (!in.ok()) return;

  bgp::Fault fault;
  bgp::SavedAttributes saved{bgp::read_attributes(wire, {}, fault).attributes};
  // A later release may refuse what an earlier one took, and then only those paths are lost.
  saved.usable = fault.outcome <= bgp::Outcome::attribute_discard &&
                 saved.attributes.find(bgp::Attribute::origin) &&
                 saved.attributes.find(bgp::Attribute::as_path);
  saved.next_hop = next_hop.size() == 4 ? net::IpAddress(net::Ipv4Address::from_bytes(next_hop))
                                        : net::IpAddress(net::Ipv6Address::from_bytes(next_hop));
  if (!link_local.empty()) saved.link_local = net::Ipv6Address::from_bytes(link_local);
  if (saved.attributes.find(bgp::Attribute::tunnel_encapsulation)) {
    const auto tunnel = bgp::Tunnel::read(saved.attributes, rib_.config.identity.numbers);
    if (tunnel) saved.tunnel = *tunnel;
  }
  slots_.insert_or_assign(slot, std::move(saved));
}

bgp::Neighbour* PathAdopter::neighbour_of(bgp::PeerNumber number) {
  const auto ours = peers_.find(number);
  if (ours == peers_.end()) return nullptr;
  // A reload may have replaced it since.
  const auto found = rib_.neighbours.find(ours->second);
  if (found == rib_.neighbours.end()) return nullptr;
  bgp::Neighbour& from = found->second;
  return from.retired || from.adoption == bgp::Adoption::none ? nullptr : &from;
}

void PathAdopter::read_paths(net::ByteReader& in) {
  std::vector<net::Ipv4Prefix> blocks;
  std::vector<bgp::SavedPaths> groups;
  absl::flat_hash_map<std::tuple<PathKind, bgp::PeerNumber, std::uint32_t>, std::size_t> places;
  while (!in.empty()) {
    blocks.push_back(read_block(in));
    for (std::uint32_t left = in.u32(); left > 0 && in.ok(); --left) {
      const auto kind = static_cast<PathKind>(in.u8());
      const bgp::PeerNumber peer = in.u16();
      const std::uint32_t slot = in.u32();
      const auto [place, is_new] = places.try_emplace({kind, peer, slot}, groups.size());
      if (is_new) {
        const auto shared = slots_.find(slot);
        if (kind > PathKind::rule || shared == slots_.end()) return refuse(in);
        groups.push_back({neighbour_of(peer),
                          kind == PathKind::rule ? bgp::Family::mapping : bgp::Family::ipv4,
                          &shared->second});
        groups.back().nlri.reserve(usual_group);
      }
      bgp::Nlri& nlri = groups[place->second].nlri.emplace_back();
      nlri.ipv4 = blocks.back();
      nlri.path_id = in.u32();
      if (kind == PathKind::rule) nlri.ipv6 = read_mapping_prefix(in).prefix();
    }
  }
  std::erase_if(groups, [](const bgp::SavedPaths& each) { return each.from == nullptr; });
  if (in.ok()) importer_.adopt(blocks, groups);
}

}  // namespace fourmap::control::saved
