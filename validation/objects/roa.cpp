#include "validation/objects/roa.hpp"

#include <set>

#include "net/try.hpp"
#include "validation/objects/openssl.hpp"

namespace fourmap::validation {
namespace {

struct RoaEntry {
  ASN1_BIT_STRING* prefix;
  ASN1_INTEGER* max_length;
  static const ASN1_ITEM* item();
};

struct Block {
  ASN1_OCTET_STRING* family;
  List<RoaEntry>* entries;
  static const ASN1_ITEM* item();
};

struct RoaContent {
  ASN1_INTEGER* version;
  ASN1_INTEGER* asn;
  List<Block>* blocks;
  static const ASN1_ITEM* item();
};

// clang-format off
ASN1_SEQUENCE(RoaEntry) = {
    ASN1_SIMPLE(RoaEntry, prefix, ASN1_BIT_STRING),
    ASN1_OPT(RoaEntry, max_length, ASN1_INTEGER),
} ASN1_SEQUENCE_END(RoaEntry)

ASN1_SEQUENCE(Block) = {
    ASN1_SIMPLE(Block, family, ASN1_OCTET_STRING),
    ASN1_SEQUENCE_OF(Block, entries, RoaEntry),
} ASN1_SEQUENCE_END(Block)

ASN1_SEQUENCE(RoaContent) = {
    ASN1_EXP_OPT(RoaContent, version, ASN1_INTEGER, 0),
    ASN1_SIMPLE(RoaContent, asn, ASN1_INTEGER),
    ASN1_SEQUENCE_OF(RoaContent, blocks, Block),
} ASN1_SEQUENCE_END(RoaContent)

const ASN1_ITEM* RoaEntry::item() { return RoaEntry_it(); }
const ASN1_ITEM* Block::item() { return Block_it(); }
const ASN1_ITEM* RoaContent::item() { return RoaContent_it(); }
// clang-format on

template <class Address>
constexpr std::array<std::uint8_t, 2> afi{0, Address::bits == 32 ? IANA_AFI_IPV4 : IANA_AFI_IPV6};

template <class Address>
Result<> read_block(const Block& block, std::uint32_t asn, Roa& out) {
  const auto entries = elements(block.entries);
  if (entries.empty()) return fail("an address family lists no prefix");
  for (const auto* entry : entries) {
    const auto prefix = TRY(read_prefix<Address>(entry->prefix));
    TRY(Roa::check_prefix(prefix));
    const long max = entry->max_length ? ASN1_INTEGER_get(entry->max_length) : prefix.length();
    if (max < prefix.length() || max > Address::bits) {
      return fail("the maxLength of {} must be from {} to {}", prefix, prefix.length(),
                  Address::bits);
    }
    out.payloads.push_back({prefix, static_cast<std::uint8_t>(max), asn});
  }
  return {};
}

template <class Address>
void write_block(const std::set<net::Roa>& payloads, RoaContent& fields) {
  Block* block = nullptr;
  for (const net::Roa& payload : payloads) {
    const auto* prefix = std::get_if<net::Prefix<Address>>(&payload.prefix);
    if (prefix == nullptr) continue;
    if (block == nullptr) {
      block = &append(fields.blocks, create<Block>());
      assign(block->family, afi<Address>);
    }
    RoaEntry& entry = append(block->entries, create<RoaEntry>());
    write_prefix(entry.prefix, *prefix);
    if (payload.max_length == prefix->length()) continue;
    entry.max_length = must(ASN1_INTEGER_new());
    must(ASN1_INTEGER_set(entry.max_length, payload.max_length) == 1);
  }
}

Result<> check_certificate(const Roa& roa, const Resources& held) {
  if (held.inherits(Family::ipv4) || held.inherits(Family::ipv6)) {
    return fail("the EE certificate of a ROA must not inherit addresses (RFC 9582 section 5)");
  }
  for (const net::Roa& payload : roa.payloads) {
    if (!held.contains(Range::of(payload.prefix))) {
      return fail("{} is not among the resources of the EE certificate", payload.prefix);
    }
  }
  if (held.mentions(Family::as)) {
    return fail("the EE certificate of a ROA must not have AS resources (RFC 9582 section 5)");
  }
  return {};
}

}  // namespace

Result<Roa> Roa::parse(const SignedObject& object) {
  TRY(object.expect_type(content_type, "a ROA"));
  const auto fields = TRY(decode<RoaContent>(object.content, "the ROA's content"));
  if (fields->version != nullptr) return fail("the version must be 0, which DER leaves out");
  std::uint64_t asn = 0;
  if (ASN1_INTEGER_get_uint64(&asn, fields->asn) != 1 || asn > UINT32_MAX) {
    return fail("the AS number is outside 0 to 4294967295");
  }
  const auto blocks = elements(fields->blocks);
  if (blocks.empty() || blocks.size() > 2 ||
      (blocks.size() == 2 && ASN1_STRING_cmp(blocks[0]->family, blocks[1]->family) == 0)) {
    return fail("there must be one or two address families, each once (RFC 9582 section 4.3)");
  }
  Roa out;
  for (const auto* block : blocks) {
    if (std::ranges::equal(view(block->family), afi<net::Ipv4Address>)) {
      TRY(read_block<net::Ipv4Address>(*block, asn, out));
    } else if (std::ranges::equal(view(block->family), afi<net::Ipv6Address>)) {
      TRY(read_block<net::Ipv6Address>(*block, asn, out));
    } else {
      return fail("the address family must be IPv4 or IPv6 (RFC 9582 section 4.3.1)");
    }
  }
  TRY(check_certificate(out, object.certificate.resources));
  return out;
}

Result<> Roa::check_prefix(const net::IpPrefix& prefix) {
  static const auto mapped = net::Ipv6Prefix::parse("::ffff:0:0/96").value();
  if (prefix.ipv6() == nullptr || !mapped.covers(*prefix.ipv6())) return {};
  return fail("{} is an IPv4 prefix written as IPv6 (RFC 9582 section 4.3.1)", prefix);
}

net::Bytes Roa::content() const {
  const Owned<RoaContent> fields(create<RoaContent>());
  must(ASN1_INTEGER_set_uint64(fields->asn, payloads.at(0).asn) == 1);
  const std::set<net::Roa> sorted(payloads.begin(), payloads.end());
  write_block<net::Ipv4Address>(sorted, *fields);
  write_block<net::Ipv6Address>(sorted, *fields);
  return encode(*fields);
}

Resources Roa::resources() const {
  std::vector<Range> ranges;
  ranges.reserve(payloads.size());
  for (const net::Roa& payload : payloads) ranges.push_back(Range::of(payload.prefix));
  return Resources(std::move(ranges));
}

}  // namespace fourmap::validation
