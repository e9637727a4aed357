#include "validation/objects/certificate.hpp"

#include "io/file.hpp"
#include "net/try.hpp"
#include "validation/objects/envelope.hpp"
#include "validation/objects/fields.hpp"

namespace fourmap::validation {
namespace {

/// TBSCertificate, with the key left as bytes.
struct Body {
  ASN1_INTEGER* version;
  ASN1_INTEGER* serial;
  X509_ALGOR* algorithm;
  X509_NAME* issuer;
  X509_VAL* validity;
  X509_NAME* subject;
  ASN1_TYPE* key;
  ASN1_BIT_STRING* issuer_id;
  ASN1_BIT_STRING* subject_id;
  STACK_OF(X509_EXTENSION) * extensions;
  static const ASN1_ITEM* item();
};

// clang-format off
ASN1_SEQUENCE(Body) = {
    ASN1_EXP_OPT(Body, version, ASN1_INTEGER, 0),
    ASN1_SIMPLE(Body, serial, ASN1_INTEGER),
    ASN1_SIMPLE(Body, algorithm, X509_ALGOR),
    ASN1_SIMPLE(Body, issuer, X509_NAME),
    ASN1_SIMPLE(Body, validity, X509_VAL),
    ASN1_SIMPLE(Body, subject, X509_NAME),
    ASN1_SIMPLE(Body, key, ASN1_ANY),
    ASN1_IMP_OPT(Body, issuer_id, ASN1_BIT_STRING, 1),
    ASN1_IMP_OPT(Body, subject_id, ASN1_BIT_STRING, 2),
    ASN1_EXP_SEQUENCE_OF_OPT(Body, extensions, X509_EXTENSION, 3),
} ASN1_SEQUENCE_END(Body)

const ASN1_ITEM* Body::item() { return Body_it(); }
// clang-format on

/// The first of the names that is a URI of the wanted kind; empty if there is none.
template <class Uri>
Result<Uri> first_uri(const std::vector<GENERAL_NAME*>& names) {
  for (const auto* name : names) {
    if (name->type != GEN_URI) continue;
    const std::string_view text = as_text(view(name->d.uniformResourceIdentifier));
    if (Uri::has_scheme(text)) return Uri::parse(text);
  }
  return Uri{};
}

Result<RsyncUri> rsync_uri(const std::vector<GENERAL_NAME*>& names, std::string_view what) {
  RsyncUri uri = TRY(first_uri<RsyncUri>(names));
  if (uri.empty()) return fail("there is no rsync URI for the {} (RFC 6487 section 4.8)", what);
  return uri;
}

std::vector<GENERAL_NAME*> locations(const AUTHORITY_INFO_ACCESS* access, int method) {
  std::vector<GENERAL_NAME*> names;
  for (const auto* description : elements_of<ACCESS_DESCRIPTION>(access)) {
    if (OBJ_obj2nid(description->method) == method) names.push_back(description->location);
  }
  return names;
}

Result<Owned<AUTHORITY_INFO_ACCESS>> read_access(const Extensions& extensions, int nid,
                                                 std::initializer_list<int> methods) {
  auto access = TRY(extensions.get<AUTHORITY_INFO_ACCESS>(nid));
  for (const auto* description : elements_of<ACCESS_DESCRIPTION>(access.get())) {
    if (std::ranges::count(methods, OBJ_obj2nid(description->method)) == 0) {
      return fail("the access method {} is not allowed in {}", oid_text(description->method),
                  OBJ_nid2sn(nid));
    }
  }
  return access;
}

Result<PublicationUris> read_publication(const Extensions& extensions) {
  const auto access = TRY(read_access(extensions, NID_sinfo_access,
                                      {NID_caRepository, NID_rpkiManifest, NID_rpkiNotify}));
  PublicationUris uris;
  uris.repository = TRY(rsync_uri(locations(access.get(), NID_caRepository), "repository"));
  uris.repository = uris.repository.as_directory();
  uris.manifest = TRY(rsync_uri(locations(access.get(), NID_rpkiManifest), "manifest"));
  uris.notification = TRY(first_uri<HttpsUri>(locations(access.get(), NID_rpkiNotify)));
  if (uris.manifest.directory() != uris.repository || uris.manifest == uris.repository) {
    return fail("the manifest {} is not in the repository {}", uris.manifest, uris.repository);
  }
  return uris;
}

Result<RsyncUri> read_crl_uri(const Extensions& extensions) {
  const auto list = TRY(extensions.get<CRL_DIST_POINTS>(NID_crl_distribution_points));
  const auto points = elements_of<DIST_POINT>(list.get());
  constexpr int full_name = 0;
  if (points.size() != 1 || points[0]->reasons != nullptr || points[0]->CRLissuer != nullptr ||
      points[0]->distpoint == nullptr || points[0]->distpoint->type != full_name) {
    return fail("there must be one CRL distribution point, of URIs alone (RFC 6487 4.8.6)");
  }
  return rsync_uri(elements_of<GENERAL_NAME>(points[0]->distpoint->name.fullname), "CRL");
}

Result<> check_policy(const Extensions& extensions) {
  const auto list = TRY(extensions.get<CERTIFICATEPOLICIES>(NID_certificate_policies));
  const auto policies = elements_of<POLICYINFO>(list.get());
  if (policies.size() != 1 || OBJ_obj2nid(policies[0]->policyid) != NID_ipAddr_asNumber) {
    return fail("the one policy must be that of the RPKI (RFC 6487 section 4.8.9)");
  }
  const auto qualifiers = elements_of<POLICYQUALINFO>(policies[0]->qualifiers);
  if (qualifiers.size() > 1 ||
      (qualifiers.size() == 1 && OBJ_obj2nid(qualifiers[0]->pqualid) != NID_id_qt_cps)) {
    return fail("the only policy qualifier allowed is one CPS pointer (RFC 7318 section 2)");
  }
  return {};
}

Result<Certificate::Kind> read_kind(const Extensions& extensions) {
  const bool ca = extensions.has(NID_basic_constraints);
  if (ca) {
    const auto constraints = TRY(extensions.get<BASIC_CONSTRAINTS>(NID_basic_constraints));
    if (constraints->ca == 0 || constraints->pathlen != nullptr) {
      return fail("basic constraints must say CA, with no path length (RFC 6487 section 4.8.1)");
    }
  }
  const auto usage = TRY(extensions.get<ASN1_BIT_STRING>(NID_key_usage));
  const int wanted = ca ? KU_KEY_CERT_SIGN | KU_CRL_SIGN : KU_DIGITAL_SIGNATURE;
  if (usage->length != 1 || usage->data[0] != wanted) {
    return fail(
        "the key usage of {} alone (RFC 6487 section 4.8.4)",
        ca ? "a CA must be keyCertSign and cRLSign" : "an end entity must be digitalSignature");
  }
  if (!extensions.has(NID_ext_key_usage)) {
    return ca ? Certificate::Kind::ca : Certificate::Kind::end_entity;
  }
  const auto purposes = TRY(extensions.get<EXTENDED_KEY_USAGE>(NID_ext_key_usage));
  for (const auto* purpose : elements_of<ASN1_OBJECT>(purposes.get())) {
    if (!ca && OBJ_obj2nid(purpose) == NID_id_kp_bgpsec_router) return Certificate::Kind::router;
  }
  return fail("only a router may have an extended key usage (RFC 6487 section 4.8.5)");
}

Result<> read_extensions(const Body& body, Certificate& out) {
  const Extensions extensions =
      TRY(Extensions::read(body.extensions, {{NID_basic_constraints, true},
                                             {NID_subject_key_identifier, false},
                                             {NID_authority_key_identifier, false},
                                             {NID_key_usage, true},
                                             {NID_ext_key_usage, false},
                                             {NID_crl_distribution_points, false},
                                             {NID_info_access, false},
                                             {NID_sinfo_access, false},
                                             {NID_certificate_policies, true},
                                             {NID_sbgp_ipAddrBlock, true},
                                             {NID_sbgp_autonomousSysNum, true}}));
  out.kind = TRY(read_kind(extensions));
  const auto key_id = TRY(extensions.get<ASN1_OCTET_STRING>(NID_subject_key_identifier));
  out.key_id = TRY(read_key_id(key_id.get(), "subject"));
  if (extensions.has(NID_authority_key_identifier)) {
    out.issuer_key_id = TRY(extensions.authority_key_id());
  }
  if (extensions.has(NID_crl_distribution_points)) out.crl_uri = TRY(read_crl_uri(extensions));
  if (extensions.has(NID_info_access)) {
    const auto access = TRY(read_access(extensions, NID_info_access, {NID_ad_ca_issuers}));
    out.issuer_uri = TRY(rsync_uri(locations(access.get(), NID_ad_ca_issuers), "issuer"));
  }
  TRY(check_policy(extensions));
  out.resources = TRY(extensions.resources());

  if (out.kind == Certificate::Kind::ca) out.publication = TRY(read_publication(extensions));
  if (out.kind == Certificate::Kind::end_entity) {
    // RFC 8182 section 3.2 adds the notification URI to any certificate's SIA.
    const auto access =
        TRY(read_access(extensions, NID_sinfo_access, {NID_signedObject, NID_rpkiNotify}));
    out.object_uri = TRY(rsync_uri(locations(access.get(), NID_signedObject), "signed object"));
  }
  return {};
}

}  // namespace

Result<Certificate> Certificate::parse(net::ByteView der) {
  const auto outer = TRY(decode<asn1::Signed>(der, "the certificate"));
  const auto body = TRY(decode<Body>(sequence_bytes(outer->body), "the certificate"));
  if (body->version == nullptr || ASN1_INTEGER_get(body->version) != X509_VERSION_3) {
    return fail("the certificate must be of version 3 (RFC 6487 section 4.1)");
  }
  if (body->issuer_id != nullptr || body->subject_id != nullptr) {
    return fail("unique identifiers are not allowed (RFC 6487 section 4)");
  }
  Certificate out;
  out.signature = TRY(asn1::signature_of(*outer, body->algorithm));
  out.serial = TRY(read_serial(body->serial));
  out.issuer = TRY(read_name(body->issuer, "issuer"));
  out.not_before = TRY(read_x509_time(body->validity->notBefore, "notBefore"));
  out.not_after = TRY(read_x509_time(body->validity->notAfter, "notAfter"));
  if (out.not_after < out.not_before) return fail("notAfter lies before notBefore");
  TRY(read_extensions(*body, out));
  out.subject = TRY(read_name(body->subject, "subject"));
  if (out.kind == Kind::router) return out;

  out.key = TRY(PublicKey::parse(sequence_bytes(body->key)));
  if (out.key.id() != out.key_id) {
    return fail("the subject key identifier is not the hash of the key (RFC 6487 section 4.8.2)");
  }
  return out;
}

}  // namespace fourmap::validation
