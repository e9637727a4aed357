#include "load/resolver.hpp"

#include "load/fields.hpp"
#include "net/checksum.hpp"

namespace fourmap::load {
namespace {

using net::Ipv4Address;
using net::Ipv6Address;
using net::MacAddress;

/// Ethernet, IPv4, and the lengths of their addresses.
constexpr std::array<std::uint8_t, 6> arp_preamble{0, 1, 8, 0, 6, 4};
constexpr std::uint16_t arp_request = 1, arp_reply = 2;
constexpr std::uint8_t solicitation = 135, advertisement = 136;
constexpr std::uint8_t source_mac_option = 1, target_mac_option = 2;
constexpr std::uint32_t router_solicited_override = 0xe000'0000;
/// A lower one shows that a router has forwarded the message.
constexpr std::uint8_t on_link_hop_limit = 255;

MacAddress read_mac(net::ByteReader& reader) {
  MacAddress mac;
  std::ranges::copy(reader.take(mac.bytes.size()), mac.bytes.begin());
  return mac;
}

Ipv6Address read_ipv6(net::ByteReader& reader) { return Ipv6Address::from_bytes(reader.take(16)); }

net::Bytes link_header(const Neighbour& from, const MacAddress& to, std::uint16_t type) {
  net::Bytes frame;
  net::ByteWriter out(frame);
  out.bytes(to.bytes).bytes(from.macs.own.bytes);
  if (from.vlan != 0) out.u16(ether_type::vlan).u16(from.vlan);
  out.u16(type);
  return frame;
}

/// Without `to`, a request.
net::Bytes arp_frame(const Neighbour& from, Ipv4Address sender, Ipv4Address target,
                     std::optional<MacAddress> to) {
  constexpr MacAddress broadcast{{0xff, 0xff, 0xff, 0xff, 0xff, 0xff}};
  constexpr std::array<std::uint8_t, 18> padding{};
  net::Bytes frame = link_header(from, to.value_or(broadcast), ether_type::arp);
  net::ByteWriter out(frame);
  out.bytes(arp_preamble).u16(to ? arp_reply : arp_request);
  out.bytes(from.macs.own.bytes).u32(sender.value);
  out.bytes(to.value_or(MacAddress()).bytes).u32(target.value).bytes(padding);
  return frame;
}

std::uint16_t icmpv6_checksum(const Ipv6Address& source, const Ipv6Address& destination,
                              net::ByteView message) {
  return net::checksum(net::sum(source.bytes) + net::sum(destination.bytes) +
                       net::word(message.size() + ip_protocol::icmpv6) + net::sum(message));
}

/// With `to`, advertises `own` to `other`. Without, solicits `other` at its multicast group.
net::Bytes discovery_frame(const Neighbour& from, const Ipv6Address& own, const Ipv6Address& other,
                           std::optional<MacAddress> to) {
  const auto& last = other.bytes;
  const Ipv6Address group{
      {0xff, 2, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 0xff, last[13], last[14], last[15]}};
  const MacAddress group_mac{{0x33, 0x33, 0xff, last[13], last[14], last[15]}};
  const Ipv6Address& destination = to ? other : group;

  net::Bytes message;
  net::ByteWriter body(message);
  body.u8(to ? advertisement : solicitation).u8(0).u16(0).u32(to ? router_solicited_override : 0);
  body.bytes((to ? own : other).bytes);
  body.u8(to ? target_mac_option : source_mac_option).u8(1).bytes(from.macs.own.bytes);
  net::store_raw(&message[2], icmpv6_checksum(own, destination, message));

  net::Bytes frame = link_header(from, to.value_or(group_mac), ether_type::ipv6);
  net::ByteWriter out(frame);
  out.u32(6 << 28).u16(message.size()).u8(ip_protocol::icmpv6).u8(on_link_hop_limit);
  out.bytes(own.bytes).bytes(destination.bytes).bytes(message);
  return frame;
}

/// The address in the option of this type, or else `absent`. Empty if an option is malformed.
std::optional<MacAddress> mac_option(net::ByteReader options, std::uint8_t wanted,
                                     MacAddress absent) {
  while (!options.empty()) {
    const std::uint8_t type = options.u8();
    const std::size_t size = options.u8() * std::size_t{8};
    if (size == 0) return std::nullopt;
    net::ByteReader value(options.take(size - 2));
    if (type == wanted) absent = read_mac(value);
  }
  return options.ok() ? std::optional(absent) : std::nullopt;
}

}  // namespace

Resolver::Resolver(std::vector<Neighbour> neighbours, HostLookup hosts)
    : neighbours_(std::move(neighbours)), hosts_(std::move(hosts)) {
  for (unsigned number = 0; number < neighbours_.size(); ++number) {
    for (const Peering& peering : neighbours_[number].peerings) {
      by_address_[{neighbours_[number].vlan, peering.own}] = stations_.size();
      stations_.push_back({number, peering});
    }
  }
}

bool Resolver::take(net::ByteView frame) {
  net::ByteReader reader(frame);
  read_mac(reader);
  const MacAddress sender = read_mac(reader);
  std::uint16_t type = reader.u16();
  std::uint16_t vlan = 0;
  if (type == ether_type::vlan) {
    vlan = reader.u16() & 0xfff;
    type = reader.u16();
  }
  if (type == ether_type::ipv6) return take_ipv6(vlan, sender, reader.rest());
  if (type == ether_type::arp) take_arp(vlan, reader);
  return type == ether_type::arp;
}

void Resolver::take_arp(std::uint16_t vlan, net::ByteReader packet) {
  const bool understood = std::ranges::equal(packet.take(arp_preamble.size()), arp_preamble);
  const std::uint16_t operation = packet.u16();
  const MacAddress mac = read_mac(packet);
  const Ipv4Address sender{packet.u32()};
  read_mac(packet);
  const Ipv4Address target{packet.u32()};
  // An announcement (RFC 5227) wants no answer.
  if (!understood || !packet.ok() || mac.is_multicast() || sender == target) return;

  const std::scoped_lock held(mutex_);
  if (operation == arp_reply) learn(vlan, {target, sender}, mac);
  if (operation != arp_request) return;
  const Station* const station = find(vlan, target);
  const auto number = station != nullptr ? station->neighbour : hosts_(target);
  if (number && neighbours_[*number].vlan == vlan) {
    send(arp_frame(neighbours_[*number], target, sender, mac));
  }
}

bool Resolver::take_ipv6(std::uint16_t vlan, const MacAddress& sender, net::ByteView packet) {
  net::ByteReader header(packet);
  header.u32();
  const std::uint16_t length = header.u16();
  const std::uint8_t protocol = header.u8();
  const std::uint8_t hop_limit = header.u8();
  const Ipv6Address source = read_ipv6(header);
  const Ipv6Address destination = read_ipv6(header);
  const net::ByteView message = header.take(length);
  net::ByteReader body(message);
  const std::uint8_t type = body.u8();
  if (protocol != ip_protocol::icmpv6 || (type != solicitation && type != advertisement)) {
    return false;
  }
  const std::uint8_t code = body.u8();
  body.take(6);
  const Ipv6Address target = read_ipv6(body);
  const auto mac =
      mac_option(body, type == solicitation ? source_mac_option : target_mac_option, sender);
  // Sections 7.1.1 and 7.1.2. A probe for duplicate addresses has no source to answer.
  if (!mac || mac->is_multicast() || code != 0 || hop_limit != on_link_hop_limit ||
      icmpv6_checksum(source, destination, message) != 0 || source == Ipv6Address()) {
    return true;
  }

  const std::scoped_lock held(mutex_);
  if (type == advertisement) {
    learn(vlan, {destination, target}, *mac);
  } else if (const Station* const station = find(vlan, target)) {
    send(discovery_frame(neighbours_[station->neighbour], target, source, mac));
  }
  return true;
}

Resolver::Station* Resolver::find(std::uint16_t vlan, const net::IpAddress& own) {
  const auto found = by_address_.find({vlan, own});
  return found == by_address_.end() ? nullptr : &stations_[found->second];
}

void Resolver::learn(std::uint16_t vlan, const Peering& peering, const MacAddress& mac) {
  Station* const station = find(vlan, peering.own);
  if (station == nullptr || station->peering.pe != peering.pe) return;
  station->answered = true;
  neighbours_[station->neighbour].macs.pe = mac;
}

void Resolver::send(net::Bytes frame) {
  if (frames_.size() < most_waiting) frames_.push_back(std::move(frame));
  has_frames_ = true;
}

void Resolver::forget() {
  const std::scoped_lock held(mutex_);
  for (Station& station : stations_) station.answered = false;
  next_to_ask_ = 0;
}

std::optional<std::string> Resolver::ask(std::size_t most) {
  const std::scoped_lock held(mutex_);
  for (std::size_t left = stations_.size(); left > 0 && most > 0; --left) {
    const auto& [number, peering, answered] = stations_[next_to_ask_++ % stations_.size()];
    if (answered) continue;
    const Neighbour& from = neighbours_[number];
    send(peering.pe.ipv4() != nullptr
             ? arp_frame(from, *peering.own.ipv4(), *peering.pe.ipv4(), std::nullopt)
             : discovery_frame(from, *peering.own.ipv6(), *peering.pe.ipv6(), std::nullopt));
    --most;
  }
  const auto open = std::ranges::find(stations_, false, &Station::answered);
  if (open == stations_.end()) return std::nullopt;
  const std::uint16_t vlan = neighbours_[open->neighbour].vlan;
  return fmt::format("{} does not answer {} from {}{}", open->peering.pe.to_string(),
                     open->peering.pe.ipv4() != nullptr ? "ARP" : "neighbour solicitations",
                     open->peering.own.to_string(),
                     vlan == 0 ? "" : fmt::format(" on VLAN {}", vlan));
}

std::vector<Neighbour> Resolver::neighbours() const {
  const std::scoped_lock held(mutex_);
  return neighbours_;
}

std::vector<net::Bytes> Resolver::take_frames() {
  const std::scoped_lock held(mutex_);
  has_frames_ = false;
  return std::exchange(frames_, {});
}

}  // namespace fourmap::load
