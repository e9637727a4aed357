#include "validation/objects/signed_object.hpp"

#include "net/try.hpp"
#include "validation/objects/envelope.hpp"

namespace fourmap::validation {
namespace {

constexpr long cms_version = 3;

template <class T>
Result<const T*> the_one(const List<T>* list, std::string_view what) {
  const auto all = elements(list);
  if (all.size() != 1) return fail("there must be exactly one {} (RFC 6488 section 2.1)", what);
  return all[0];
}

Result<> check_attribute(const ASN1_OBJECT* type, const ASN1_TYPE& value,
                         const asn1::EncapsulatedContent& encapsulated) {
  switch (OBJ_obj2nid(type)) {
    case NID_pkcs9_contentType:
      if (value.type == V_ASN1_OBJECT && OBJ_cmp(value.value.object, encapsulated.type) == 0) {
        return {};
      }
      return fail("the signed content type differs from that of the content");
    case NID_pkcs9_messageDigest:
      if (value.type == V_ASN1_OCTET_STRING &&
          std::ranges::equal(view(value.value.octet_string), sha256(view(encapsulated.content)))) {
        return {};
      }
      return fail("the content is not the one that was signed: its digest differs");
    case NID_pkcs9_signingTime: {
      const bool is_time = value.type == V_ASN1_UTCTIME || value.type == V_ASN1_GENERALIZEDTIME;
      TRY(read_time(is_time ? value.value.asn1_string : nullptr, "the signing time"));
      return {};
    }
    default:
      return fail("the signed attribute {} is not allowed (RFC 9589 section 4)", oid_text(type));
  }
}

Result<> check_attributes(const asn1::SignerInfo& signer,
                          const asn1::EncapsulatedContent& encapsulated) {
  if (signer.unsigned_attributes != nullptr) {
    return fail("unsigned attributes are not allowed (RFC 6488 section 2.1.6.7)");
  }
  std::vector<int> seen;
  for (const auto* attribute : elements(signer.signed_attributes)) {
    const ASN1_TYPE* value = TRY(the_one(attribute->values, "value in a signed attribute"));
    TRY(check_attribute(attribute->type, *value, encapsulated));
    const int nid = OBJ_obj2nid(attribute->type);
    if (std::ranges::count(seen, nid) != 0) {
      return fail("the signed attribute {} appears twice", oid_text(attribute->type));
    }
    seen.push_back(nid);
  }
  for (const int nid : {NID_pkcs9_contentType, NID_pkcs9_messageDigest}) {
    if (std::ranges::count(seen, nid) == 0) {
      return fail("the signed attribute {} is missing (RFC 6488 2.1.6.4)", OBJ_nid2sn(nid));
    }
  }
  return {};
}

Result<> check_algorithms(const asn1::SignedData& data, const asn1::SignerInfo& signer) {
  const X509_ALGOR* digest = TRY(the_one(data.digest_algorithms, "digest algorithm"));
  if (!is_algorithm(digest, NID_sha256) || !is_algorithm(signer.digest_algorithm, NID_sha256)) {
    return fail("the digest algorithm must be SHA-256 (RFC 7935 section 2)");
  }
  if (!is_algorithm(signer.signature_algorithm, NID_rsaEncryption) &&
      !is_algorithm(signer.signature_algorithm, NID_sha256WithRSAEncryption)) {
    return fail("the signature algorithm must be RSA (RFC 7935 section 2)");
  }
  return {};
}

}  // namespace

Result<SignedObject> SignedObject::parse(net::ByteView bytes) {
  const auto info = decode_ber<asn1::ContentInfo>(bytes);
  if (!info || OBJ_obj2nid(info->type) != NID_pkcs7_signed) {
    return fail("it is not CMS signed data in the form of RFC 6488");
  }
  const asn1::SignedData& data = *info->data;
  const asn1::SignerInfo& signer = *TRY(the_one(data.signers, "signer"));
  if (ASN1_INTEGER_get(data.version) != cms_version ||
      ASN1_INTEGER_get(signer.version) != cms_version) {
    return fail("the CMS version must be 3 (RFC 6488 section 2.1.1)");
  }
  if (data.crls != nullptr) return fail("it must not carry CRLs (RFC 6488 section 2.1.5)");
  TRY(check_algorithms(data, signer));
  TRY(check_attributes(signer, *data.encapsulated));

  SignedObject out;
  const ASN1_TYPE* certificate = TRY(the_one(data.certificates, "certificate"));
  out.certificate = TRY(within("EE certificate", Certificate::parse(sequence_bytes(certificate))));
  if (out.certificate.kind != Certificate::Kind::end_entity) {
    return fail("it must be signed with an EE certificate (RFC 6488 section 2.1.4)");
  }
  if (!std::ranges::equal(view(signer.key_id), out.certificate.key_id)) {
    return fail("the signer is not the EE certificate's key (RFC 6488 section 2.1.6.2)");
  }
  const Signature signature{asn1::digest_of(signer.signed_attributes), copy(signer.signature)};
  if (!out.certificate.key.verifies(signature)) return fail("the CMS signature does not verify");

  out.content_type = oid_text(data.encapsulated->type);
  out.content = copy(data.encapsulated->content);
  out.has_signing_time = std::ranges::any_of(
      elements(signer.signed_attributes),
      [](const auto* attribute) { return OBJ_obj2nid(attribute->type) == NID_pkcs9_signingTime; });
  out.is_der = std::ranges::equal(encode(*info), bytes);
  return out;
}

Result<> SignedObject::expect_type(std::string_view type, std::string_view what) const {
  if (content_type == type) return {};
  return fail("the content type is {}, but that of {} is {}", content_type, what, type);
}

Result<> SignedObject::expect_signing_time() const {
  if (has_signing_time) return {};
  return fail("the signed attribute signingTime is missing (RFC 9589 section 4)");
}

Result<std::string> parse_oid(std::string_view text) {
  std::string dotted(net::trim(text));
  const Owned<ASN1_OBJECT> oid(OBJ_txt2obj(dotted.c_str(), 1));
  if (!oid || oid_text(oid.get()) != dotted) {
    return fail("'{}' is not an OID in dotted numbers", net::printable(text));
  }
  return dotted;
}

}  // namespace fourmap::validation
