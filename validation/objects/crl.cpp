#include "validation/objects/crl.hpp"

#include "net/try.hpp"
#include "validation/objects/envelope.hpp"
#include "validation/objects/fields.hpp"

namespace fourmap::validation {
namespace {

/// TBSCertList. OpenSSL's own type keeps the bytes that it read, which hides BER.
struct CrlBody {
  ASN1_INTEGER* version;
  X509_ALGOR* algorithm;
  X509_NAME* issuer;
  ASN1_TIME* this_update;
  ASN1_TIME* next_update;
  List<X509_REVOKED>* revoked;
  STACK_OF(X509_EXTENSION) * extensions;
  static const ASN1_ITEM* item();
};

// clang-format off
ASN1_SEQUENCE(CrlBody) = {
    ASN1_OPT(CrlBody, version, ASN1_INTEGER),
    ASN1_SIMPLE(CrlBody, algorithm, X509_ALGOR),
    ASN1_SIMPLE(CrlBody, issuer, X509_NAME),
    ASN1_SIMPLE(CrlBody, this_update, ASN1_TIME),
    ASN1_OPT(CrlBody, next_update, ASN1_TIME),
    ASN1_SEQUENCE_OF_OPT(CrlBody, revoked, X509_REVOKED),
    ASN1_EXP_SEQUENCE_OF_OPT(CrlBody, extensions, X509_EXTENSION, 0),
} ASN1_SEQUENCE_END(CrlBody)

const ASN1_ITEM* CrlBody::item() { return CrlBody_it(); }
// clang-format on

Result<Revocation> read_entry(const X509_REVOKED* entry) {
  if (X509_REVOKED_get0_extensions(entry) != nullptr) {
    return fail("CRL entries must not have extensions (RFC 6487 section 5)");
  }
  Revocation out;
  out.serial = TRY(read_serial(X509_REVOKED_get0_serialNumber(entry)));
  out.time = TRY(read_x509_time(X509_REVOKED_get0_revocationDate(entry), "revocationDate"));
  return out;
}

}  // namespace

Result<Crl> Crl::parse(net::ByteView der) {
  const auto outer = TRY(decode<asn1::Signed>(der, "the CRL"));
  const auto body = TRY(decode<CrlBody>(sequence_bytes(outer->body), "the CRL"));
  if (body->version == nullptr || ASN1_INTEGER_get(body->version) != X509_CRL_VERSION_2) {
    return fail("the CRL must be of version 2 (RFC 6487 section 5)");
  }
  Crl out;
  out.signature = TRY(asn1::signature_of(*outer, body->algorithm));
  out.issuer = TRY(read_name(body->issuer, "issuer"));
  out.this_update = TRY(read_x509_time(body->this_update, "thisUpdate"));
  out.next_update = TRY(read_x509_time(body->next_update, "nextUpdate"));
  if (out.next_update < out.this_update) return fail("nextUpdate lies before thisUpdate");

  const Extensions extensions = TRY(Extensions::read(
      body->extensions, {{NID_authority_key_identifier, false}, {NID_crl_number, false}}));
  out.issuer_key_id = TRY(extensions.authority_key_id());
  const auto number = TRY(extensions.get<ASN1_INTEGER>(NID_crl_number));
  out.number = TRY(read_number(number.get(), "the CRL number"));
  for (const auto* entry : elements(body->revoked)) out.revoked.push_back(TRY(read_entry(entry)));
  std::ranges::sort(out.revoked);
  return out;
}

const Revocation* Crl::find(const LongNumber& serial) const {
  const auto found = std::ranges::lower_bound(revoked, serial, {}, &Revocation::serial);
  return found != revoked.end() && found->serial == serial ? &*found : nullptr;
}

}  // namespace fourmap::validation
