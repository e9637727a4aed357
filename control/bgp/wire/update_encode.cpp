// The writing of UPDATEs. A multiprotocol attribute comes first (RFC 7606 section 5.1).
#include "control/bgp/wire/update.hpp"

namespace fourmap::control::bgp {
namespace {

/// All of a message but its NLRI and its other attributes: the header, two lengths, and the
/// largest start of an MP_REACH_NLRI.
constexpr std::size_t overhead = header_size + 4 + 4 + 5 + 32;

void append_update(net::Bytes& out, net::ByteView withdrawn, net::ByteView attributes,
                   net::ByteView announced) {
  net::Bytes body;
  net::ByteWriter(body)
      .u16(static_cast<std::uint16_t>(withdrawn.size()))
      .bytes(withdrawn)
      .u16(static_cast<std::uint16_t>(attributes.size()))
      .bytes(attributes)
      .bytes(announced);
  append_message(out, MessageType::update, body);
}

net::Bytes multiprotocol_attribute(Attribute type, FamilyCode code, net::ByteView next_hop,
                                   net::ByteView nlri) {
  net::Bytes value;
  net::ByteWriter writer(value);
  writer.u16(code.afi).u8(code.safi);
  if (type == Attribute::mp_reach) {
    writer.u8(static_cast<std::uint8_t>(next_hop.size())).bytes(next_hop).u8(0);
  }
  writer.bytes(nlri);
  net::Bytes attribute;
  RawAttribute{flags_of(type), type, value}.write(attribute);
  return attribute;
}

void append_withdrawal(net::Bytes& out, Family family, net::ByteView nlri, const Dialect& dialect) {
  if (family == Family::ipv4) {
    append_update(out, nlri, {}, {});
  } else {
    const FamilyCode code = code_of(family, dialect.numbers);
    append_update(out, {}, multiprotocol_attribute(Attribute::mp_unreach, code, {}, nlri), {});
  }
}

/// Calls `send` with runs of encoded NLRI that fit beside `used` octets, and counts the runs.
std::size_t in_runs(const Routes& routes, const Dialect& dialect, std::size_t used, auto send) {
  std::size_t runs = 0;
  net::Bytes run;
  for (const Nlri& nlri : routes.nlri) {
    write_nlri(run, nlri, routes.family, dialect.add_path[routes.family]);
    const bool full = overhead + used + run.size() + largest_nlri > dialect.size_limit;
    if (full || &nlri == &routes.nlri.back()) {
      send(run);
      run.clear();
      ++runs;
    }
  }
  return runs;
}

}  // namespace

bool fits(const Attributes& attributes, const Dialect& dialect) {
  const std::size_t size = dialect.four_octet_as ? attributes.wire().size()
                                                 : for_two_octet_speaker(attributes).wire().size();
  return overhead + size + largest_nlri <= dialect.size_limit;
}

std::size_t encode_announcements(net::Bytes& out, const Routes& routes,
                                 const Attributes& attributes, const Dialect& dialect) {
  Attributes sent = dialect.four_octet_as ? attributes : for_two_octet_speaker(attributes);
  const std::size_t used = sent.wire().size();
  if (const auto* next_hop = routes.next_hop.ipv4()) {
    sent.set_number(Attribute::next_hop, next_hop->value);
    return in_runs(routes, dialect, used,
                   [&](net::ByteView nlri) { append_update(out, {}, sent.wire(), nlri); });
  }
  const FamilyCode code = code_of(routes.family, dialect.numbers);
  const net::Ipv6Address& address = *routes.next_hop.ipv6();
  net::Bytes next_hop(address.bytes.begin(), address.bytes.end());
  // RFC 2545 has no form for a link-local address alone. Speakers agree on giving it twice.
  if (address.is_link_local()) net::ByteWriter(next_hop).bytes(address.bytes);
  return in_runs(routes, dialect, used, [&](net::ByteView nlri) {
    net::Bytes list = multiprotocol_attribute(Attribute::mp_reach, code, next_hop, nlri);
    net::ByteWriter(list).bytes(sent.wire());
    append_update(out, {}, list, {});
  });
}

std::size_t encode_withdrawals(net::Bytes& out, const Routes& routes, const Dialect& dialect) {
  return in_runs(routes, dialect, 0,
                 [&](net::ByteView nlri) { append_withdrawal(out, routes.family, nlri, dialect); });
}

void encode_end_of_rib(net::Bytes& out, Family family, const Dialect& dialect) {
  append_withdrawal(out, family, {}, dialect);
}

}  // namespace fourmap::control::bgp
