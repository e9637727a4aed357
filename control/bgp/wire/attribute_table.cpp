#include "control/bgp/wire/attribute_table.hpp"

#include <algorithm>
#include <bitset>

#include "control/bgp/wire/open.hpp"

namespace fourmap::control::bgp {
namespace {

/// How deep ATTR_SETs may lie within each other.
constexpr unsigned nesting_limit = 4;

struct Context {
  bool external = false;
  std::size_t as_width = 4;
  unsigned nesting = 0;
};

AttributeList read_list(net::ByteView wire, const Context& context, Fault& fault);

template <std::size_t Size>
bool exactly(net::ByteView value, const Context& /*context*/) {
  return value.size() == Size;
}

template <std::size_t Size>
bool list_of(net::ByteView value, const Context& /*context*/) {
  return !value.empty() && value.size() % Size == 0;
}

template <std::size_t Size>
bool at_least(net::ByteView value, const Context& /*context*/) {
  return value.size() >= Size;
}

bool is_origin(net::ByteView value, const Context& /*context*/) {
  return value.size() == 1 && value[0] <= std::to_underlying(RouteOrigin::incomplete);
}

bool is_as_path(net::ByteView value, const Context& context) {
  return AsPath::well_formed(value, context.as_width);
}

bool is_as4_path(net::ByteView value, const Context& /*context*/) {
  return !value.empty() && AsPath::well_formed(value, 4);
}

bool is_aggregator(net::ByteView value, const Context& context) {
  return value.size() == context.as_width + 4 &&
         std::ranges::any_of(value.first(context.as_width), std::identity{});  // RFC 7607
}

bool is_as4_aggregator(net::ByteView value, const Context& /*context*/) {
  return is_aggregator(value, {.as_width = 4});
}

/// Only the framing: what a TLV holds depends on its type.
bool is_tunnel_list(net::ByteView value, const Context& /*context*/) {
  net::ByteReader reader(value);
  do {
    reader.u16();
    reader.take(reader.u16());
  } while (!reader.empty());
  return reader.ok();
}

/// RFC 6368 section 5.
bool is_attr_set(net::ByteView value, const Context& context) {
  if (value.size() < 4 || context.nesting == nesting_limit) return false;
  Fault fault;
  const AttributeList inner = read_list(value.subspan(4), {.nesting = context.nesting + 1}, fault);
  return fault.outcome == Outcome::accept && !inner.mp_reach && !inner.mp_unreach;
}

struct Row {
  Attribute type;
  std::string_view name;
  std::uint8_t flags;
  bool (*well_formed)(net::ByteView, const Context&);
  Outcome if_malformed;
  bool internal_only = false;
};

constexpr std::uint8_t well_known = flag::transitive;
constexpr std::uint8_t one_hop = flag::optional;
constexpr std::uint8_t passed_on = flag::optional | flag::transitive;
constexpr Outcome discard = Outcome::attribute_discard;
constexpr Outcome withdraw = Outcome::treat_as_withdraw;
constexpr Outcome reset = Outcome::session_reset;

/// RFC 7606 section 7, RFC 6793 section 6, RFC 8092 section 6 and RFC 9012 section 13.
constexpr auto rows = std::to_array<Row>({
    {Attribute::origin, "ORIGIN", well_known, is_origin, withdraw},
    {Attribute::as_path, "AS_PATH", well_known, is_as_path, withdraw},
    {Attribute::next_hop, "NEXT_HOP", well_known, exactly<4>, withdraw},
    {Attribute::med, "MULTI_EXIT_DISC", one_hop, exactly<4>, withdraw},
    {Attribute::local_pref, "LOCAL_PREF", well_known, exactly<4>, withdraw, true},
    {Attribute::atomic_aggregate, "ATOMIC_AGGREGATE", well_known, exactly<0>, discard},
    {Attribute::aggregator, "AGGREGATOR", passed_on, is_aggregator, discard},
    {Attribute::communities, "COMMUNITIES", passed_on, list_of<4>, withdraw},
    {Attribute::originator_id, "ORIGINATOR_ID", one_hop, exactly<4>, withdraw, true},
    {Attribute::cluster_list, "CLUSTER_LIST", one_hop, list_of<4>, withdraw, true},
    {Attribute::mp_reach, "MP_REACH_NLRI", one_hop, at_least<5>, reset},
    {Attribute::mp_unreach, "MP_UNREACH_NLRI", one_hop, at_least<3>, reset},
    {Attribute::extended_communities, "EXTENDED_COMMUNITIES", passed_on, list_of<8>, withdraw},
    {Attribute::as4_path, "AS4_PATH", passed_on, is_as4_path, discard},
    {Attribute::as4_aggregator, "AS4_AGGREGATOR", passed_on, is_as4_aggregator, discard},
    {Attribute::tunnel_encapsulation, "TUNNEL_ENCAPSULATION", passed_on, is_tunnel_list, withdraw},
    {Attribute::ipv6_extended_communities, "IPV6_EXTENDED_COMMUNITIES", passed_on, list_of<20>,
     withdraw},
    {Attribute::large_communities, "LARGE_COMMUNITIES", passed_on, list_of<12>, withdraw},
    {Attribute::attr_set, "ATTR_SET", passed_on, is_attr_set, withdraw},
});

const Row* row_of(Attribute type) {
  const auto* row = std::ranges::find(rows, type, &Row::type);
  return row == rows.end() ? nullptr : row;
}

bool is_multiprotocol(Attribute type) {
  return type == Attribute::mp_reach || type == Attribute::mp_unreach;
}

net::Bytes written(const RawAttribute& attribute) {
  net::Bytes bytes;
  attribute.write(bytes);
  return bytes;
}

/// Whether the attribute is to be kept. Sets its partial bit as RFC 4271 section 5 asks.
bool admit(RawAttribute& attribute, const Context& context, Fault& fault) {
  const Row* row = row_of(attribute.type);
  if (row == nullptr) {
    if ((attribute.flags & flag::optional) == 0) {
      fault.reset(
          Error::unrecognised_well_known_attribute,
          fmt::format("unknown well-known attribute {}", std::to_underlying(attribute.type)),
          written(attribute));
    }
    attribute.flags |= flag::partial;
    return (attribute.flags & passed_on) == passed_on;
  }
  if (row->internal_only && context.external) {
    fault.raise(discard, fmt::format("{} from an external peer", row->name));
    return false;
  }
  const bool right_flags = (attribute.flags & passed_on) == row->flags;
  if (right_flags && row->well_formed(attribute.value, context)) {
    if (row->flags != passed_on) attribute.flags = row->flags;
    return true;
  }
  std::string why = fmt::format("{} {}", right_flags ? "malformed" : "wrong flags on", row->name);
  if (row->if_malformed == reset) {
    fault.reset(Error::optional_attribute_error, std::move(why), written(attribute));
  } else {
    fault.raise(row->if_malformed, std::move(why));
  }
  return false;
}

/// RFC 6793 section 4.2.3.
void widen(Attributes& attributes, AsPath as4_path, std::optional<net::ByteView> as4_aggregator,
           Fault& fault) {
  if (const auto narrow = attributes.find(Attribute::aggregator)) {
    net::Bytes wide;
    net::ByteWriter(wide).u16(0).bytes(*narrow);
    const bool stands_in = net::load<std::uint16_t>(narrow->data()) == as_trans;
    if (as4_aggregator && !stands_in) as4_path = {};
    attributes.set(Attribute::aggregator, as4_aggregator && stands_in ? *as4_aggregator : wide);
  }
  const auto narrow = attributes.find(Attribute::as_path);
  if (!narrow) return;
  const net::Bytes wide = AsPath::from_two_octets(*narrow, as4_path);
  attributes.erase(Attribute::as_path);
  // While a set fits in a message, nothing that we add to an attribute overflows its length field.
  if (header_size + attributes.wire().size() + wide.size() > extended_message_limit) {
    return fault.raise(withdraw, "AS_PATH is too long for four-octet numbers");
  }
  attributes.set(Attribute::as_path, wide);
}

AttributeList read_list(net::ByteView wire, const Context& context, Fault& fault) {
  AttributeList list;
  AsPath as4_path;
  std::optional<net::ByteView> as4_aggregator;
  std::bitset<256> seen;
  net::ByteReader reader(wire);
  while (!reader.empty()) {
    RawAttribute attribute = RawAttribute::read(reader);
    const std::uint8_t number = std::to_underlying(attribute.type);
    if (!reader.ok() || seen[number]) {
      // Without its multiprotocol attribute, we cannot tell what the UPDATE would withdraw.
      const Outcome lesser = reader.ok() ? discard : withdraw;
      fault.raise(
          is_multiprotocol(attribute.type) ? reset : lesser,
          fmt::format("attribute {} is {}", number, reader.ok() ? "repeated" : "cut short"));
      continue;
    }
    seen[number] = true;
    if (!admit(attribute, context, fault)) continue;
    switch (attribute.type) {
      case Attribute::next_hop:
        list.next_hop = attribute.value;
        break;
      case Attribute::mp_reach:
        list.mp_reach = attribute.value;
        break;
      case Attribute::mp_unreach:
        list.mp_unreach = attribute.value;
        break;
      case Attribute::as4_path:
        as4_path = AsPath(attribute.value);
        break;
      case Attribute::as4_aggregator:
        as4_aggregator = attribute.value;
        break;
      default:
        list.attributes.reserve(list.attributes.wire().empty() ? wire.size() : 0);
        list.attributes.set(attribute);
    }
  }
  if (context.as_width == 2) widen(list.attributes, as4_path, as4_aggregator, fault);
  return list;
}

}  // namespace

std::string_view name_of(Outcome outcome) {
  constexpr std::array<std::string_view, 4> names{"accept", "attribute discard",
                                                  "treat-as-withdraw", "session reset"};
  return names[std::to_underlying(outcome)];
}

void Fault::raise(Outcome stronger, std::string why) {
  if (stronger <= outcome) return;
  outcome = stronger;
  reason = std::move(why);
}

void Fault::reset(Error error, std::string why, net::Bytes data) {
  if (outcome != Outcome::session_reset) notification = {error, std::move(data)};
  raise(Outcome::session_reset, std::move(why));
}

std::uint8_t flags_of(Attribute type) {
  const Row* row = row_of(type);
  return row == nullptr ? passed_on : row->flags;
}

AttributeList read_attributes(net::ByteView wire, const Dialect& dialect, Fault& fault) {
  return read_list(wire, {dialect.external, dialect.four_octet_as ? 4U : 2U}, fault);
}

Attributes for_two_octet_speaker(const Attributes& attributes) {
  Attributes narrowed = attributes;
  const AsPath path = attributes.as_path();
  narrowed.set(Attribute::as_path, path.in_two_octets());
  if (path.needs_four_octets()) narrowed.set(Attribute::as4_path, path.wire());
  if (const auto wide = attributes.find(Attribute::aggregator)) {
    net::Bytes narrow(wide->begin() + 2, wide->end());
    if (net::load<std::uint32_t>(wide->data()) > 0xffff) {
      net::ByteWriter(narrow).patch<std::uint16_t>(0, as_trans);
      narrowed.set(Attribute::as4_aggregator, *wide);
    }
    narrowed.set(Attribute::aggregator, narrow);
  }
  return narrowed;
}

}  // namespace fourmap::control::bgp
