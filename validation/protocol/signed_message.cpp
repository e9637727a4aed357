#include "validation/protocol/signed_message.hpp"

#include "io/time.hpp"
#include "net/try.hpp"
#include "validation/objects/envelope.hpp"
#include "validation/sign/identity.hpp"

namespace fourmap::validation::protocol {
namespace {

// Anybody can send a message, and decoding takes many times the memory of small elements.
constexpr std::size_t most_elements = 200'000;
constexpr std::size_t largest_certificate_or_crl = 1 << 20;
constexpr std::size_t most_certificates_or_crls = 8;

/// Counts up to the first fault, at which the decoder will stop too.
bool has_too_many_elements(net::ByteView ber) {
  const std::uint8_t* at = ber.data();
  const std::uint8_t* end = at + ber.size();
  for (std::size_t count = 0; count < most_elements; ++count) {
    long length = 0;
    int tag = 0;
    int tag_class = 0;
    constexpr int fault = 0x80;
    const int kind = at < end ? ASN1_get_object(&at, &length, &tag, &tag_class, end - at) : fault;
    if ((kind & fault) != 0) return false;
    if ((kind & V_ASN1_CONSTRUCTED) == 0) at += length;
  }
  return true;
}

Result<Owned<X509>> read_x509(net::ByteView der, std::string_view what) {
  if (der.size() > largest_certificate_or_crl) return fail("{} is too large", what);
  auto certificate = decode_ber<X509>(der, X509_it());
  if (!certificate || X509_get0_pubkey(certificate.get()) == nullptr) {
    ERR_clear_error();
    return fail("{} is not an X.509 certificate", what);
  }
  return certificate;
}

template <class T>
Result<const T*> single(const List<T>* list, std::string_view what) {
  const auto all = elements(list);
  if (all.size() != 1) return fail("it must have exactly one {} (RFC 6492 section 3.1.1)", what);
  return all[0];
}

/// Those of CAs may come with the signer's (RFC 6492 sections 3.1.1.4 and 3.1.1.5).
Result<std::vector<ASN1_TYPE*>> enclosed_items(const List<ASN1_TYPE>* list, std::string_view what) {
  auto all = elements(list);
  if (all.empty() || all.size() > most_certificates_or_crls) {
    return fail("it must have 1 to {} {}", most_certificates_or_crls, what);
  }
  return all;
}

Result<Owned<X509>> signer_certificate(const asn1::SignedData& data,
                                       const asn1::SignerInfo& signer) {
  for (const ASN1_TYPE* each : TRY(enclosed_items(data.certificates, "certificates"))) {
    auto certificate = TRY(read_x509(sequence_bytes(each), "its certificate"));
    const Owned<ASN1_OCTET_STRING> id(static_cast<ASN1_OCTET_STRING*>(
        X509_get_ext_d2i(certificate.get(), NID_subject_key_identifier, nullptr, nullptr)));
    if (id && std::ranges::equal(view(id.get()), view(signer.key_id))) return certificate;
  }
  return fail("it has no certificate with its signer's key identifier");
}

Result<> check_not_revoked(X509* ee, const asn1::SignedData& data, EVP_PKEY* trusted) {
  bool is_covered = false;
  for (const ASN1_TYPE* each : TRY(enclosed_items(data.crls, "CRLs"))) {
    const net::ByteView der = sequence_bytes(each);
    if (der.size() > largest_certificate_or_crl) return fail("its CRL is too large");
    const auto crl = decode_ber<X509_CRL>(der, X509_CRL_it());
    if (!crl || X509_CRL_verify(crl.get(), trusted) != 1) continue;
    X509_REVOKED* entry = nullptr;
    if (X509_CRL_get0_by_serial(crl.get(), &entry, X509_get0_serialNumber(ee)) != 0) {
      return fail("its certificate is revoked");
    }
    is_covered = true;
  }
  if (!is_covered) return fail("its CRL is not signed by the peer's identity");
  return {};
}

Result<const ASN1_TYPE*> signed_attribute(const asn1::SignerInfo& signer, int nid) {
  for (const auto* attribute : elements(signer.signed_attributes)) {
    if (OBJ_obj2nid(attribute->type) == nid) return single(attribute->values, OBJ_nid2sn(nid));
  }
  return fail("the signed attribute {} is missing", OBJ_nid2sn(nid));
}

Result<net::UnixTime> check_signed_attributes(const asn1::SignerInfo& signer,
                                              net::ByteView content) {
  const ASN1_TYPE* type = TRY(signed_attribute(signer, NID_pkcs9_contentType));
  if (type->type != V_ASN1_OBJECT || oid_text(type->value.object) != xml_content_type) {
    return fail("the signed content type is not XML");
  }
  const ASN1_TYPE* digest = TRY(signed_attribute(signer, NID_pkcs9_messageDigest));
  if (digest->type != V_ASN1_OCTET_STRING ||
      !std::ranges::equal(view(digest->value.octet_string), sha256(content))) {
    return fail("the content is not the one that was signed");
  }
  const ASN1_TYPE* time = TRY(signed_attribute(signer, NID_pkcs9_signingTime));
  if (time->type != V_ASN1_UTCTIME && time->type != V_ASN1_GENERALIZEDTIME) {
    return fail("the signing time is malformed");
  }
  return read_time(time->value.asn1_string, "the signing time");
}

/// By keys alone, and a CRL may be stale: LACNIC's names do not chain, and AFRINIC's CRL is old.
Result<> check_sender(X509* ee, const asn1::SignedData& data, X509* identity, net::UnixTime now) {
  EVP_PKEY* trusted = X509_get0_pubkey(identity);
  if (X509_verify(ee, trusted) != 1) return fail("it is not signed by the peer's identity");
  const net::UnixTime from = TRY(read_time(X509_get0_notBefore(ee), "notBefore"));
  const net::UnixTime until = TRY(read_time(X509_get0_notAfter(ee), "notAfter"));
  if (now < from || now > until) {
    return fail("its certificate is valid from {} to {}, and it is {} here", io::format_time(from),
                io::format_time(until), io::format_time(now));
  }
  return check_not_revoked(ee, data, trusted);
}

bool signature_verifies(const asn1::SignerInfo& signer, X509* ee) {
  const Digest digest = asn1::digest_of(signer.signed_attributes);
  const net::ByteView signature = view(signer.signature);
  EVP_PKEY* key = X509_get0_pubkey(ee);
  const Owned<EVP_PKEY_CTX> context(must(EVP_PKEY_CTX_new_from_pkey(nullptr, key, nullptr)));
  // OpenSSL's RSA takes one spelling of a signature, which the fingerprint relies on.
  return EVP_PKEY_is_a(key, "RSA") == 1 && EVP_PKEY_get_bits(key) >= 2048 &&
         EVP_PKEY_verify_init(context.get()) == 1 &&
         EVP_PKEY_CTX_set_signature_md(context.get(), EVP_sha256()) == 1 &&
         EVP_PKEY_verify(context.get(), signature.data(), signature.size(), digest.data(),
                         digest.size()) == 1;
}

Result<SignedMessage> verify_message(net::ByteView cms, net::ByteView identity, net::UnixTime now) {
  if (has_too_many_elements(cms)) return fail("it has {} ASN.1 elements or more", most_elements);
  const auto info = decode_ber<asn1::ContentInfo>(cms);
  if (!info || OBJ_obj2nid(info->type) != NID_pkcs7_signed) {
    return fail("it is not CMS signed data in the form of RFC 6492");
  }
  const asn1::SignedData& data = *info->data;
  const asn1::SignerInfo& signer = *TRY(single(data.signers, "signer"));
  if (oid_text(data.encapsulated->type) != xml_content_type) return fail("its content is not XML");
  if (!is_algorithm(signer.digest_algorithm, NID_sha256)) return fail("its digest is not SHA-256");
  if (ASN1_INTEGER_get(data.version) != 3 || ASN1_INTEGER_get(signer.version) != 3) {
    return fail("its CMS version must be 3 (RFC 6492 section 3.1.2)");
  }
  if (signer.unsigned_attributes != nullptr) return fail("it has unsigned attributes");
  const auto ee = TRY(signer_certificate(data, signer));
  const auto trusted = TRY(read_x509(identity, "the peer's identity"));
  TRY(check_sender(ee.get(), data, trusted.get(), now));
  const net::ByteView content = view(data.encapsulated->content);
  const net::UnixTime time = TRY(check_signed_attributes(signer, content));
  if (!signature_verifies(signer, ee.get())) return fail("its signature does not verify");
  return SignedMessage{std::string(as_text(content)), time, sha256(view(signer.signature))};
}

}  // namespace

Result<SignedMessage> SignedMessage::verify(net::ByteView cms, net::ByteView identity,
                                            net::UnixTime now) {
  auto message = verify_message(cms, identity, now);
  ERR_clear_error();
  return message;
}

Result<> check_identity(net::ByteView der) {
  TRY(read_x509(der, "the identity"));
  return {};
}

}  // namespace fourmap::validation::protocol
