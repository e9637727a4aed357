// ASN.1 templates for what is around the contents: X.509's signature, and CMS (RFC 5652).
//
// OpenSSL's own CMS type hides fields that RFC 6488 constrains, and it decodes the key of each
// certificate through the slow path that crypto.cpp avoids.
#pragma once

#include "validation/objects/crypto.hpp"
#include "validation/objects/openssl.hpp"

namespace fourmap::validation::asn1 {

/// A certificate or a CRL.
struct Signed {
  ASN1_TYPE* body;
  X509_ALGOR* algorithm;
  ASN1_BIT_STRING* signature;
  static const ASN1_ITEM* item();
};

struct Attribute {
  ASN1_OBJECT* type;
  List<ASN1_TYPE>* values;
  static const ASN1_ITEM* item();
};

struct SignerInfo {
  ASN1_INTEGER* version;
  ASN1_OCTET_STRING* key_id;
  X509_ALGOR* digest_algorithm;
  List<Attribute>* signed_attributes;
  X509_ALGOR* signature_algorithm;
  ASN1_OCTET_STRING* signature;
  List<Attribute>* unsigned_attributes;
  static const ASN1_ITEM* item();
};

struct EncapsulatedContent {
  ASN1_OBJECT* type;
  ASN1_OCTET_STRING* content;
};

struct SignedData {
  ASN1_INTEGER* version;
  List<X509_ALGOR>* digest_algorithms;
  EncapsulatedContent* encapsulated;
  List<ASN1_TYPE>* certificates;
  List<ASN1_TYPE>* crls;
  List<SignerInfo>* signers;
};

struct ContentInfo {
  ASN1_OBJECT* type;
  SignedData* data;
  static const ASN1_ITEM* item();
};

/// What a signer signs: its attributes as a DER SET OF (RFC 5652 section 5.4).
Digest digest_of(const List<Attribute>* attributes);

/// The signature of a certificate or CRL, once its algorithm is the one of RFC 7935.
Result<Signature> signature_of(const Signed& outer, const X509_ALGOR* inner_algorithm);

}  // namespace fourmap::validation::asn1
