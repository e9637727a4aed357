#include "validation/sign/extensions.hpp"

#include "io/file.hpp"

namespace fourmap::validation {
namespace {

enum class Critical : std::uint8_t { no, yes };

template <class T>
void add(X509* certificate, int nid, Critical critical, const Owned<T>& value) {
  must(X509_add1_ext_i2d(certificate, nid, value.get(), static_cast<int>(critical),
                         X509V3_ADD_APPEND) == 1);
}

Owned<ASN1_OCTET_STRING> octet_string(net::ByteView contents) {
  Owned<ASN1_OCTET_STRING> string(must(ASN1_OCTET_STRING_new()));
  assign(string.get(), contents);
  return string;
}

GENERAL_NAME* set_uri(GENERAL_NAME* name, const std::string& uri) {
  ASN1_IA5STRING* text = must(ASN1_IA5STRING_new());
  GENERAL_NAME_set0_value(must(name), GEN_URI, text);
  assign(text, as_bytes(uri));
  return name;
}

/// Leaves empty URIs out.
Owned<AUTHORITY_INFO_ACCESS> access(std::initializer_list<std::pair<int, std::string>> uris) {
  Owned<AUTHORITY_INFO_ACCESS> list(must(AUTHORITY_INFO_ACCESS_new()));
  for (const auto& [method, uri] : uris) {
    if (uri.empty()) continue;
    ACCESS_DESCRIPTION* description = must(ACCESS_DESCRIPTION_new());
    must(sk_ACCESS_DESCRIPTION_push(list.get(), description) > 0);
    description->method = OBJ_nid2obj(method);
    set_uri(description->location, uri);
  }
  return list;
}

Owned<CRL_DIST_POINTS> distribution_point(const RsyncUri& uri) {
  Owned<CRL_DIST_POINTS> list(must(CRL_DIST_POINTS_new()));
  DIST_POINT* point = must(DIST_POINT_new());
  must(sk_DIST_POINT_push(list.get(), point) > 0);
  point->distpoint = must(DIST_POINT_NAME_new());
  point->distpoint->type = 0;
  auto* names = point->distpoint->name.fullname = must(GENERAL_NAMES_new());
  must(sk_GENERAL_NAME_push(names, set_uri(GENERAL_NAME_new(), uri.to_string())) > 0);
  return list;
}

Owned<CERTIFICATEPOLICIES> rpki_policy() {
  Owned<CERTIFICATEPOLICIES> list(must(CERTIFICATEPOLICIES_new()));
  POLICYINFO* policy = must(POLICYINFO_new());
  must(sk_POLICYINFO_push(list.get(), policy) > 0);
  policy->policyid = OBJ_nid2obj(NID_ipAddr_asNumber);
  return list;
}

Owned<ASN1_BIT_STRING> key_usage(std::uint8_t bits) {
  Owned<ASN1_BIT_STRING> usage(must(ASN1_BIT_STRING_new()));
  assign(usage.get(), std::array{bits});
  return usage;
}

Owned<IPAddrBlocks> addresses(const Resources& resources) {
  Owned<IPAddrBlocks> blocks(must(sk_IPAddressFamily_new_null()));
  const auto afi = [](Family f) { return f == Family::ipv4 ? IANA_AFI_IPV4 : IANA_AFI_IPV6; };
  for (const Family family : {Family::ipv4, Family::ipv6}) {
    if (!resources.inherits(family)) continue;
    must(X509v3_addr_add_inherit(blocks.get(), afi(family), nullptr) == 1);
  }
  for (const Range& range : resources.ranges()) {
    if (range.family == Family::as) continue;
    must(X509v3_addr_add_range(blocks.get(), afi(range.family), nullptr,
                               range.octets(range.first).data(),
                               range.octets(range.last).data()) == 1);
  }
  must(X509v3_addr_canonize(blocks.get()) == 1);
  return blocks;
}

Owned<ASIdentifiers> as_numbers(const Resources& resources) {
  Owned<ASIdentifiers> numbers(must(ASIdentifiers_new()));
  const auto integer = [](Range::Number value) {
    ASN1_INTEGER* made = must(ASN1_INTEGER_new());
    must(ASN1_INTEGER_set_uint64(made, static_cast<std::uint64_t>(value)) == 1);
    return made;
  };
  if (resources.inherits(Family::as)) {
    must(X509v3_asid_add_inherit(numbers.get(), V3_ASID_ASNUM) == 1);
  }
  for (const Range& range : resources.ranges()) {
    if (range.family != Family::as) continue;
    must(X509v3_asid_add_id_or_range(numbers.get(), V3_ASID_ASNUM, integer(range.first),
                                     range.first == range.last ? nullptr : integer(range.last)) ==
         1);
  }
  return numbers;
}

}  // namespace

Owned<AUTHORITY_KEYID> authority_key_id(const KeyId& id) {
  Owned<AUTHORITY_KEYID> identifier(must(AUTHORITY_KEYID_new()));
  identifier->keyid = octet_string(id).release();
  return identifier;
}

void add_key_extensions(X509* certificate, const Certificate& fields) {
  const bool ca = fields.kind == Certificate::Kind::ca;
  if (ca) {
    const Owned<BASIC_CONSTRAINTS> constraints(must(BASIC_CONSTRAINTS_new()));
    constraints->ca = 0xff;  // DER's TRUE; OpenSSL writes the octet as it is.
    add(certificate, NID_basic_constraints, Critical::yes, constraints);
  }
  add(certificate, NID_subject_key_identifier, Critical::no, octet_string(fields.key.id()));
  add(certificate, NID_key_usage, Critical::yes,
      key_usage(ca ? KU_KEY_CERT_SIGN | KU_CRL_SIGN : KU_DIGITAL_SIGNATURE));
  if (fields.issuer_key_id) {
    add(certificate, NID_authority_key_identifier, Critical::no,
        authority_key_id(*fields.issuer_key_id));
  }
}

void add_extensions(X509* certificate, const Certificate& fields) {
  add_key_extensions(certificate, fields);
  if (fields.issuer_key_id) {
    add(certificate, NID_crl_distribution_points, Critical::no, distribution_point(fields.crl_uri));
    add(certificate, NID_info_access, Critical::no,
        access({{NID_ad_ca_issuers, fields.issuer_uri.to_string()}}));
  }
  add(certificate, NID_sinfo_access, Critical::no,
      access({{NID_caRepository, fields.publication.repository.to_string()},
              {NID_rpkiManifest, fields.publication.manifest.to_string()},
              {NID_rpkiNotify, fields.publication.notification.to_string()},
              {NID_signedObject, fields.object_uri.to_string()}}));
  add(certificate, NID_certificate_policies, Critical::yes, rpki_policy());
  if (fields.resources.mentions(Family::ipv4) || fields.resources.mentions(Family::ipv6)) {
    add(certificate, NID_sbgp_ipAddrBlock, Critical::yes, addresses(fields.resources));
  }
  if (fields.resources.mentions(Family::as)) {
    add(certificate, NID_sbgp_autonomousSysNum, Critical::yes, as_numbers(fields.resources));
  }
}

}  // namespace fourmap::validation
