// The reading of UPDATEs.
#include <algorithm>

#include "control/bgp/wire/update.hpp"

namespace fourmap::control::bgp {
namespace {

std::optional<Family> read_family(net::ByteReader& reader, const Dialect& dialect) {
  const auto family = family_of({reader.u16(), reader.u8()}, dialect.numbers);
  return family && dialect.families[*family] ? family : std::nullopt;
}

/// False if the length is not one that the family allows.
bool read_next_hop(Routes& routes, net::ByteView wire, const Dialect& dialect) {
  const bool ipv4 = routes.family == Family::ipv4;
  if (ipv4 && wire.size() == 4) {
    routes.next_hop = net::Ipv4Address::from_bytes(wire);
    return true;
  }
  if ((ipv4 && !dialect.extended_next_hop) || (wire.size() != 16 && wire.size() != 32)) {
    return false;
  }
  // With no global address, BIRD leaves the first half zero, and FRR repeats the link-local one.
  const auto first = net::Ipv6Address::from_bytes(wire.first(16));
  const auto last = net::Ipv6Address::from_bytes(wire.last(16));
  if (first == net::Ipv6Address{} || (first.is_link_local() && last.is_link_local())) {
    routes.next_hop = last;
  } else if (ipv4 && first.masked(96) == ipv4_mapped({})) {
    routes.next_hop = net::Ipv4Address::from_bytes(wire.subspan(12, 4));
  } else {
    routes.next_hop = first;
    if (last.is_link_local()) routes.link_local = last;
  }
  return true;
}

void read_reach(Update& update, net::ByteView value, const Dialect& dialect) {
  net::ByteReader reader(value);
  const auto family = read_family(reader, dialect);
  if (!family) return;
  Routes routes{*family};
  const bool has_next_hop = read_next_hop(routes, reader.take(reader.u8()), dialect);
  reader.u8();
  if (!has_next_hop || !reader.ok()) {
    update.fault.reset(Error::optional_attribute_error, "bad next hop length in MP_REACH_NLRI");
    return;
  }
  routes.nlri = read_nlri(reader.rest(), *family, dialect.add_path[*family], update.fault);
  update.announced.push_back(std::move(routes));
}

void read_unreach(Update& update, net::ByteView value, bool alone, const Dialect& dialect) {
  net::ByteReader reader(value);
  const auto family = read_family(reader, dialect);
  if (!family) return;
  if (reader.empty()) {
    if (alone) update.end_of_rib = family;
    return;
  }
  update.withdrawn.push_back(
      {*family, read_nlri(reader.rest(), *family, dialect.add_path[*family], update.fault)});
}

/// RFC 7606 section 3 (d), and the draft's section 5.
void check_announcement(Update& update, const Dialect& dialect) {
  const auto lacks = [&](Attribute type, std::string_view name) {
    if (update.attributes.find(type)) return;
    update.fault.raise(Outcome::treat_as_withdraw, fmt::format("no {}", name));
  };
  lacks(Attribute::origin, "ORIGIN");
  lacks(Attribute::as_path, "AS_PATH");
  if (std::ranges::count(update.announced, Family::mapping, &Routes::family) == 0) return;
  if (auto tunnel = Tunnel::read(update.attributes, dialect.numbers)) {
    update.tunnel = *tunnel;
  } else {
    update.fault.raise(Outcome::treat_as_withdraw, std::move(tunnel.error()));
  }
}

}  // namespace

Update Update::decode(net::ByteView body, const Dialect& dialect) {
  Update update;
  Fault& fault = update.fault;
  net::ByteReader reader(body);
  const net::ByteView withdrawn = reader.take(reader.u16());
  const net::ByteView attributes = reader.take(reader.u16());
  const net::ByteView announced = reader.rest();
  if (!reader.ok()) {
    fault.reset(Error::malformed_attribute_list, "the lengths exceed the message");
    return update;
  }

  AttributeList list = read_attributes(attributes, dialect, fault);
  update.attributes = std::move(list.attributes);
  if (fault.outcome == Outcome::treat_as_withdraw && announced.empty() && !list.mp_reach) {
    // RFC 7606 section 5.2: the routes that these attributes belong to may have been missed.
    fault.reset(Error::malformed_attribute_list, fault.reason + ", and no NLRI");
  }

  const bool classic = !withdrawn.empty() || !announced.empty();
  if (dialect.families[Family::ipv4]) {
    const auto read = [&](net::ByteView wire) {
      return read_nlri(wire, Family::ipv4, dialect.add_path[Family::ipv4], fault);
    };
    if (!classic && attributes.empty()) update.end_of_rib = Family::ipv4;
    if (!withdrawn.empty()) update.withdrawn.push_back({Family::ipv4, read(withdrawn)});
    if (!announced.empty()) {
      if (!list.next_hop) fault.raise(Outcome::treat_as_withdraw, "no NEXT_HOP");
      const auto next_hop = net::Ipv4Address::from_bytes(list.next_hop.value_or(net::ByteView{}));
      update.announced.push_back({Family::ipv4, read(announced), next_hop});
    }
  }
  if (list.mp_unreach) read_unreach(update, *list.mp_unreach, !classic && !list.mp_reach, dialect);
  if (list.mp_reach) read_reach(update, *list.mp_reach, dialect);

  if (!update.announced.empty()) check_announcement(update, dialect);
  if (fault.outcome == Outcome::treat_as_withdraw) update.treat_as_withdraw({});
  return update;
}

bool only_withdraws(const Message& message) {
  if (message.type != MessageType::update) return message.type == MessageType::keepalive;
  net::ByteReader reader(message.body);
  reader.take(reader.u16());
  net::ByteReader attributes(reader.take(reader.u16()));
  return reader.empty() &&
         (attributes.empty() ||
          (RawAttribute::read(attributes).type == Attribute::mp_unreach && attributes.empty()));
}

void Update::treat_as_withdraw(std::string why) {
  fault.raise(Outcome::treat_as_withdraw, std::move(why));
  std::ranges::move(announced, std::back_inserter(withdrawn));
  announced.clear();
}

}  // namespace fourmap::control::bgp
