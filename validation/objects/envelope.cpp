#include "validation/objects/envelope.hpp"

namespace fourmap::validation::asn1 {
namespace {

// clang-format off
ASN1_SEQUENCE(Signed) = {
    ASN1_SIMPLE(Signed, body, ASN1_ANY),
    ASN1_SIMPLE(Signed, algorithm, X509_ALGOR),
    ASN1_SIMPLE(Signed, signature, ASN1_BIT_STRING),
} ASN1_SEQUENCE_END(Signed)

ASN1_SEQUENCE(Attribute) = {
    ASN1_SIMPLE(Attribute, type, ASN1_OBJECT),
    ASN1_SET_OF(Attribute, values, ASN1_ANY),
} ASN1_SEQUENCE_END(Attribute)

ASN1_ITEM_TEMPLATE(Attributes) = ASN1_EX_TEMPLATE_TYPE(ASN1_TFLG_SET_OF, 0, Attributes, Attribute)
ASN1_ITEM_TEMPLATE_END(Attributes)

ASN1_SEQUENCE(SignerInfo) = {
    ASN1_SIMPLE(SignerInfo, version, ASN1_INTEGER),
    ASN1_IMP(SignerInfo, key_id, ASN1_OCTET_STRING, 0),
    ASN1_SIMPLE(SignerInfo, digest_algorithm, X509_ALGOR),
    ASN1_IMP_SET_OF_OPT(SignerInfo, signed_attributes, Attribute, 0),
    ASN1_SIMPLE(SignerInfo, signature_algorithm, X509_ALGOR),
    ASN1_SIMPLE(SignerInfo, signature, ASN1_OCTET_STRING),
    ASN1_IMP_SET_OF_OPT(SignerInfo, unsigned_attributes, Attribute, 1),
} ASN1_SEQUENCE_END(SignerInfo)

ASN1_SEQUENCE(EncapsulatedContent) = {
    ASN1_SIMPLE(EncapsulatedContent, type, ASN1_OBJECT),
    ASN1_EXP(EncapsulatedContent, content, ASN1_OCTET_STRING, 0),
} ASN1_SEQUENCE_END(EncapsulatedContent)

ASN1_SEQUENCE(SignedData) = {
    ASN1_SIMPLE(SignedData, version, ASN1_INTEGER),
    ASN1_SET_OF(SignedData, digest_algorithms, X509_ALGOR),
    ASN1_SIMPLE(SignedData, encapsulated, EncapsulatedContent),
    ASN1_IMP_SET_OF_OPT(SignedData, certificates, ASN1_ANY, 0),
    ASN1_IMP_SET_OF_OPT(SignedData, crls, ASN1_ANY, 1),
    ASN1_SET_OF(SignedData, signers, SignerInfo),
} ASN1_SEQUENCE_END(SignedData)

ASN1_SEQUENCE(ContentInfo) = {
    ASN1_SIMPLE(ContentInfo, type, ASN1_OBJECT),
    ASN1_EXP(ContentInfo, data, SignedData, 0),
} ASN1_SEQUENCE_END(ContentInfo)

}  // namespace
// clang-format on

const ASN1_ITEM* Signed::item() { return Signed_it(); }
const ASN1_ITEM* Attribute::item() { return Attribute_it(); }
const ASN1_ITEM* SignerInfo::item() { return SignerInfo_it(); }
const ASN1_ITEM* ContentInfo::item() { return ContentInfo_it(); }

Digest digest_of(const List<Attribute>* attributes) {
  return sha256(encode(attributes, Attributes_it()));
}

Result<Signature> signature_of(const Signed& outer, const X509_ALGOR* inner_algorithm) {
  if (!is_algorithm(outer.algorithm, NID_sha256WithRSAEncryption) ||
      X509_ALGOR_cmp(outer.algorithm, inner_algorithm) != 0) {
    return fail("the signature algorithm must be sha256WithRSAEncryption (RFC 7935 section 2)");
  }
  if (bit_count(outer.signature) % 8 != 0) return fail("the signature is malformed");
  return Signature{sha256(sequence_bytes(outer.body)), copy(outer.signature)};
}

}  // namespace fourmap::validation::asn1
