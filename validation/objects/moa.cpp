#include "validation/objects/moa.hpp"

#include "net/try.hpp"
#include "validation/objects/openssl.hpp"
#include "validation/objects/roa.hpp"

namespace fourmap::validation {
namespace {

struct MoaEntry {
  ASN1_BIT_STRING* mapping_prefix;
  List<ASN1_BIT_STRING>* blocks;
  static const ASN1_ITEM* item();
};

struct MoaContent {
  ASN1_INTEGER* version;
  List<MoaEntry>* mappings;
  static const ASN1_ITEM* item();
};

struct Rpstir2Content {
  ASN1_INTEGER* version;
  MoaEntry* mapping;
  static const ASN1_ITEM* item();
};

// clang-format off
ASN1_SEQUENCE(MoaEntry) = {
    ASN1_SIMPLE(MoaEntry, mapping_prefix, ASN1_BIT_STRING),
    ASN1_SEQUENCE_OF(MoaEntry, blocks, ASN1_BIT_STRING),
} ASN1_SEQUENCE_END(MoaEntry)

ASN1_SEQUENCE(MoaContent) = {
    ASN1_EXP_OPT(MoaContent, version, ASN1_INTEGER, 0),
    ASN1_SEQUENCE_OF(MoaContent, mappings, MoaEntry),
} ASN1_SEQUENCE_END(MoaContent)

ASN1_SEQUENCE(Rpstir2Content) = {
    ASN1_SIMPLE(Rpstir2Content, version, ASN1_INTEGER),
    ASN1_SIMPLE(Rpstir2Content, mapping, MoaEntry),
} ASN1_SEQUENCE_END(Rpstir2Content)

const ASN1_ITEM* Rpstir2Content::item() { return Rpstir2Content_it(); }
const ASN1_ITEM* MoaEntry::item() { return MoaEntry_it(); }
const ASN1_ITEM* MoaContent::item() { return MoaContent_it(); }
// clang-format on

Result<Moa::Mapping> read_mapping(const MoaEntry& entry) {
  const auto prefix = TRY(read_prefix<net::Ipv6Address>(entry.mapping_prefix));
  Moa::Mapping out{TRY(net::MappingPrefix::make(prefix)), {}};
  for (const auto* bits : elements(entry.blocks)) {
    out.blocks.push_back(TRY(read_prefix<net::Ipv4Address>(bits)));
  }
  if (out.blocks.empty()) return fail("mapping prefix {} has no IPv4 prefix", prefix);
  return out;
}

}  // namespace

Result<Moa> Moa::parse_content(net::ByteView der, bool accept_rpstir2) {
  if (decode_ber<Rpstir2Content>(der)) {
    if (!accept_rpstir2) return fail("its content has RPSTIR2's shape; see --accept-rpstir2-moas");
    const auto theirs = TRY(decode<Rpstir2Content>(der, "the MOA's content"));
    if (ASN1_INTEGER_get(theirs->version) != 0) return fail("the version must be 0");
    return Moa{{TRY(read_mapping(*theirs->mapping))}, Shape::rpstir2};
  }
  const auto fields = TRY(decode<MoaContent>(der, "the MOA's content"));
  if (fields->version != nullptr) return fail("the version must be 0, which DER leaves out");
  Moa out;
  for (const auto* entry : elements(fields->mappings)) {
    out.mappings.push_back(TRY(read_mapping(*entry)));
  }
  if (out.mappings.empty()) return fail("the MOA has no mapping");
  return out;
}

Result<Moa> Moa::parse(const SignedObject& object, std::string_view content_type,
                       bool accept_rpstir2) {
  // RPSTIR2's sample borrows the ROA's type. No ROA has that shape, so none can pass for a MOA.
  if (object.content_type != Roa::content_type || !decode_ber<Rpstir2Content>(object.content)) {
    TRY(object.expect_type(content_type, "a MOA"));
  }
  if (!object.is_der) return fail("the CMS wrapper is not DER (RFC 6488 section 3)");
  Moa out = TRY(parse_content(object.content, accept_rpstir2));
  const Resources& held = object.certificate.resources;
  if (held.inherits(Family::ipv4) || held.inherits(Family::ipv6)) {
    return fail("the EE certificate of a MOA must list its addresses, not inherit them");
  }
  for (const Mapping& mapping : out.mappings) {
    for (const auto& block : mapping.blocks) {
      if (!held.contains(Range::of(block))) {
        return fail("{} is not among the resources of the EE certificate", block);
      }
    }
  }
  return out;
}

net::Bytes Moa::content() const {
  const Owned<MoaContent> fields(create<MoaContent>());
  for (const Mapping& mapping : mappings) {
    MoaEntry& entry = append(fields->mappings, create<MoaEntry>());
    write_prefix(entry.mapping_prefix, mapping.mapping_prefix.prefix());
    for (const auto& block : mapping.blocks) {
      write_prefix(&append(entry.blocks, ASN1_BIT_STRING_new()), block);
    }
  }
  return encode(*fields);
}

bool Moa::is_canonical() const {
  return std::ranges::all_of(mappings, [](const Mapping& mapping) {
    return std::ranges::adjacent_find(mapping.blocks, std::greater_equal{}) == mapping.blocks.end();
  });
}

Resources Moa::resources(bool with_mapping_prefixes) const {
  std::vector<Range> ranges;
  for (const Mapping& mapping : mappings) {
    if (with_mapping_prefixes) ranges.push_back(Range::of(mapping.mapping_prefix.prefix()));
    for (const auto& block : mapping.blocks) ranges.push_back(Range::of(block));
  }
  return Resources(std::move(ranges));
}

}  // namespace fourmap::validation
