#include "validation/objects/fields.hpp"

#include "io/file.hpp"
#include "net/try.hpp"

namespace fourmap::validation {
namespace {

Owned<BIGNUM> to_bignum(const LongNumber& number) {
  return Owned<BIGNUM>(must(BN_bin2bn(number.data(), sizeof number, nullptr)));
}

/// What the extensions list, before it is merged into a set.
struct Listed {
  std::vector<Range> ranges;
  std::vector<Family> inherited;
};

Result<> read_family(const IPAddressFamily& entry, Listed& listed) {
  const unsigned afi = X509v3_addr_get_afi(&entry);
  if (entry.addressFamily->length != 2 || (afi != IANA_AFI_IPV4 && afi != IANA_AFI_IPV6)) {
    return fail("IP resources must be IPv4 or IPv6, without a SAFI (RFC 6487 section 4.8.10)");
  }
  const Family family = afi == IANA_AFI_IPV4 ? Family::ipv4 : Family::ipv6;
  if (entry.ipAddressChoice->type == IPAddressChoice_inherit) {
    listed.inherited.push_back(family);
    return {};
  }
  for (auto* item : elements_of<IPAddressOrRange>(entry.ipAddressChoice->u.addressesOrRanges)) {
    std::array<std::uint8_t, 16> first{};
    std::array<std::uint8_t, 16> last{};
    const int size = X509v3_addr_get_range(item, afi, first.data(), last.data(), first.size());
    if (size <= 0) return fail("an IP resource is longer than an address");
    listed.ranges.push_back(
        Range::of(family, net::ByteView(first).first(size), net::ByteView(last).first(size)));
  }
  return {};
}

Result<> read_addresses(IPAddrBlocks* blocks, Listed& listed) {
  const auto entries = elements_of<IPAddressFamily>(blocks);
  for (const auto* entry : entries) TRY(read_family(*entry, listed));
  if (entries.empty() || X509v3_addr_is_canonical(blocks) != 1) {
    return fail("IP resources must be sorted, merged and not empty (RFC 3779 section 2.2.3)");
  }
  return {};
}

Result<std::uint32_t> read_asn(const ASN1_INTEGER* integer) {
  std::uint64_t asn = 0;
  if (ASN1_INTEGER_get_uint64(&asn, integer) != 1 || asn > UINT32_MAX) {
    return fail("an AS resource is outside 0 to 4294967295");
  }
  return asn;
}

Result<> read_as_numbers(ASIdentifiers* identifiers, Listed& listed) {
  if (identifiers->rdi != nullptr || identifiers->asnum == nullptr) {
    return fail("AS resources must hold AS numbers and no RDI (RFC 6487 section 4.8.11)");
  }
  if (X509v3_asid_is_canonical(identifiers) != 1) {
    return fail("AS resources must be sorted, merged and not empty (RFC 3779 section 3.2.3)");
  }
  if (identifiers->asnum->type == ASIdentifierChoice_inherit) {
    listed.inherited.push_back(Family::as);
    return {};
  }
  for (const auto* item : elements_of<ASIdOrRange>(identifiers->asnum->u.asIdsOrRanges)) {
    const bool single = item->type == ASIdOrRange_id;
    const std::uint32_t first = TRY(read_asn(single ? item->u.id : item->u.range->min));
    const std::uint32_t last = TRY(read_asn(single ? item->u.id : item->u.range->max));
    listed.ranges.push_back({Family::as, first, last});
  }
  return {};
}

}  // namespace

LongNumber long_number(std::uint64_t value) {
  LongNumber number{};
  net::store<std::uint64_t>(number.data() + number.size() - sizeof value, value);
  return number;
}

std::string to_decimal(const LongNumber& number) {
  char* digits = must(BN_bn2dec(to_bignum(number).get()));
  std::string text = digits;
  OPENSSL_free(digits);
  return text;
}

Result<LongNumber> read_number(const ASN1_INTEGER* integer, std::string_view what) {
  const net::ByteView magnitude = view(integer);
  LongNumber number{};
  // A set top bit would need one more octet for the sign.
  if (integer->type != V_ASN1_INTEGER || magnitude.size() > number.size() ||
      (magnitude.size() == number.size() && magnitude[0] >= 0x80)) {
    return fail("{} is negative or longer than 20 octets", what);
  }
  std::ranges::copy_backward(magnitude, number.end());
  return number;
}

Result<LongNumber> read_serial(const ASN1_INTEGER* integer) {
  const LongNumber serial = TRY(read_number(integer, "a serial number"));
  if (serial == LongNumber{}) return fail("a serial number is zero (RFC 6487 section 4.2)");
  return serial;
}

void write_number(ASN1_INTEGER* integer, const LongNumber& number) {
  must(BN_to_ASN1_INTEGER(to_bignum(number).get(), integer));
}

Result<Name> read_name(const X509_NAME* name, std::string_view what) {
  std::vector<int> types;
  Name out{encode(name, X509_NAME_it()), ""};
  for (int i = 0; i < X509_NAME_entry_count(name); ++i) {
    const X509_NAME_ENTRY* entry = X509_NAME_get_entry(name, i);
    const ASN1_STRING* value = X509_NAME_ENTRY_get_data(entry);
    out.is_utf8 |= value->type == V_ASN1_UTF8STRING;
    if (value->type != V_ASN1_PRINTABLESTRING && value->type != V_ASN1_UTF8STRING) {
      return fail("the {} must be a PrintableString (RFC 6487 section 4.4)", what);
    }
    types.push_back(OBJ_obj2nid(X509_NAME_ENTRY_get_object(entry)));
    if (types.back() == NID_commonName) out.text = net::printable(as_text(view(value)));
  }
  const auto serials = std::ranges::count(types, NID_serialNumber);
  if (std::ranges::count(types, NID_commonName) != 1 || serials > 1 ||
      std::ssize(types) != 1 + serials) {
    return fail("the {} must be one common name and at most one serial number (RFC 6487 4.4)",
                what);
  }
  return out;
}

Result<KeyId> read_key_id(const ASN1_OCTET_STRING* id, std::string_view what) {
  if (id == nullptr || view(id).size() != sizeof(KeyId)) {
    return fail("the {} key identifier must have 160 bits", what);
  }
  return net::load_raw<KeyId>(id->data);
}

Result<Extensions> Extensions::read(const STACK_OF(X509_EXTENSION) * stack,
                                    std::initializer_list<Allowed> allowed) {
  std::vector<int> seen;
  for (auto* extension : elements_of<X509_EXTENSION>(stack)) {
    const ASN1_OBJECT* oid = X509_EXTENSION_get_object(extension);
    const int nid = OBJ_obj2nid(oid);
    const auto* rule = std::ranges::find(allowed, nid, &Allowed::nid);
    if (rule == allowed.end()) {
      return fail("the extension {} is not allowed (RFC 6487)",
                  nid == NID_undef ? oid_text(oid) : OBJ_nid2sn(nid));
    }
    if (std::ranges::count(seen, nid) != 0) {
      return fail("the extension {} appears twice", OBJ_nid2sn(nid));
    }
    if (rule->critical != (X509_EXTENSION_get_critical(extension) != 0)) {
      return fail("the extension {} must {}be critical (RFC 6487)", OBJ_nid2sn(nid),
                  rule->critical ? "" : "not ");
    }
    seen.push_back(nid);
  }
  return Extensions(stack);
}

Result<KeyId> Extensions::authority_key_id() const {
  const auto identifier = TRY(get<AUTHORITY_KEYID>(NID_authority_key_identifier));
  if (identifier->issuer != nullptr || identifier->serial != nullptr) {
    return fail("the authority key identifier must not name a certificate (RFC 6487 4.8.3)");
  }
  return read_key_id(identifier->keyid, "authority");
}

Result<Resources> Extensions::resources() const {
  if (!has(NID_sbgp_ipAddrBlock) && !has(NID_sbgp_autonomousSysNum)) {
    return fail("there are neither IP nor AS resources (RFC 6487 section 4.8.10)");
  }
  Listed listed;
  if (has(NID_sbgp_ipAddrBlock)) {
    const auto blocks = TRY(get<IPAddrBlocks>(NID_sbgp_ipAddrBlock));
    TRY(read_addresses(blocks.get(), listed));
  }
  if (has(NID_sbgp_autonomousSysNum)) {
    const auto identifiers = TRY(get<ASIdentifiers>(NID_sbgp_autonomousSysNum));
    TRY(read_as_numbers(identifiers.get(), listed));
  }
  Resources out(std::move(listed.ranges));
  for (const Family family : listed.inherited) out.inherit(family);
  return out;
}

}  // namespace fourmap::validation
