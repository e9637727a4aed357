#include "validation/sign/issue.hpp"

#include "validation/objects/envelope.hpp"
#include "validation/objects/fields.hpp"
#include "validation/objects/manifest.hpp"
#include "validation/sign/extensions.hpp"

namespace fourmap::validation {
namespace {

// A serial number is two octets of zero, eight of expiry and ten of chance.
constexpr std::size_t expiry_offset = 2;
constexpr std::size_t random_size = 10;

Owned<X509_NAME> to_x509(const Name& name) {
  return decode<X509_NAME>(name.der, "a name", X509_NAME_it()).value();
}

Owned<ASN1_TIME> to_x509(net::UnixTime time) {
  return Owned<ASN1_TIME>(must(ASN1_TIME_set(nullptr, time)));
}

/// X509_set_pubkey would go through OpenSSL's encoder and decoder, which cost more than signing.
void set_key(X509* certificate, const PublicKey& key) {
  const net::ByteView bits = key.bits();
  auto* owned = static_cast<unsigned char*>(must(OPENSSL_memdup(bits.data(), bits.size())));
  must(X509_PUBKEY_set0_param(X509_get_X509_PUBKEY(certificate), OBJ_nid2obj(NID_rsaEncryption),
                              V_ASN1_NULL, nullptr, owned, static_cast<int>(bits.size())) == 1);
}

net::Bytes make_certificate(const Signer& signer, Certificate fields, Period period,
                            decltype(add_extensions) extend = add_extensions) {
  const bool self_signed = fields.key.info() == signer.key.public_key().info();
  if (!self_signed) {
    fields.issuer_key_id = signer.key.public_key().id();
    fields.issuer_uri = signer.certificate_uri;
    fields.crl_uri = signer.publication.repository / signer.crl_name();
  }
  const Owned<X509> owner(must(X509_new()));
  X509* made = owner.get();
  write_number(X509_get_serialNumber(made), new_serial(period.until));
  const Name subject = self_signed ? signer.name : name_for(fields.key);
  must(X509_set_version(made, X509_VERSION_3) == 1 &&
       X509_set_issuer_name(made, to_x509(signer.name).get()) == 1 &&
       X509_set_subject_name(made, to_x509(subject).get()) == 1 &&
       X509_set1_notBefore(made, to_x509(period.from).get()) == 1 &&
       X509_set1_notAfter(made, to_x509(period.until).get()) == 1);
  set_key(made, fields.key);
  extend(made, fields);
  must(X509_sign(made, signer.key.handle(), EVP_sha256()) > 0);
  return encode(made, X509_it());
}

void add_attribute(asn1::SignerInfo& signer, int nid, int type, const void* value) {
  asn1::Attribute& attribute = append(signer.signed_attributes, create<asn1::Attribute>());
  attribute.type = OBJ_nid2obj(nid);
  must(ASN1_TYPE_set1(&append(attribute.values, ASN1_TYPE_new()), type, value) == 1);
}

void add_signer(asn1::SignedData& data, const PrivateKey& key, net::UnixTime time) {
  asn1::SignerInfo& signer = append(data.signers, create<asn1::SignerInfo>());
  must(ASN1_INTEGER_set(signer.version, 3) == 1);
  assign(signer.key_id, key.public_key().id());
  X509_ALGOR_set_md(signer.digest_algorithm, EVP_sha256());
  must(X509_ALGOR_set0(signer.signature_algorithm, OBJ_nid2obj(NID_rsaEncryption), V_ASN1_NULL,
                       nullptr) == 1);

  const Owned<ASN1_TIME> signing_time = to_x509(time);
  const Owned<ASN1_OCTET_STRING> digest(must(ASN1_OCTET_STRING_new()));
  assign(digest.get(), sha256(view(data.encapsulated->content)));
  add_attribute(signer, NID_pkcs9_contentType, V_ASN1_OBJECT, data.encapsulated->type);
  add_attribute(signer, NID_pkcs9_signingTime, signing_time->type, signing_time.get());
  add_attribute(signer, NID_pkcs9_messageDigest, V_ASN1_OCTET_STRING, digest.get());
  assign(signer.signature, key.sign(asn1::digest_of(signer.signed_attributes)));
}

}  // namespace

Name name_for(const PublicKey& key) {
  const std::string text = to_hex(key.id());
  const Owned<X509_NAME> name(must(X509_NAME_new()));
  must(X509_NAME_add_entry_by_NID(name.get(), NID_commonName, V_ASN1_PRINTABLESTRING,
                                  as_bytes(text).data(), static_cast<int>(text.size()), -1,
                                  0) == 1);
  return {encode(name.get(), X509_NAME_it()), text};
}

LongNumber new_serial(net::UnixTime expires) {
  LongNumber serial{};
  net::store<std::uint64_t>(&serial[expiry_offset], expires);
  std::ranges::copy(random_bytes(random_size), serial.end() - random_size);
  return serial;
}

net::UnixTime expiry_in(const LongNumber& serial) {
  return static_cast<net::UnixTime>(net::load<std::uint64_t>(&serial[expiry_offset]));
}

net::Bytes signed_data(std::string_view content_type, net::ByteView content,
                       const Enclosed& enclosed, const PrivateKey& ee_key, net::UnixTime time) {
  const Owned<asn1::ContentInfo> info(create<asn1::ContentInfo>());
  info->type = OBJ_nid2obj(NID_pkcs7_signed);
  asn1::SignedData& data = *info->data;
  must(ASN1_INTEGER_set(data.version, 3) == 1);
  X509_ALGOR_set_md(&append(data.digest_algorithms, X509_ALGOR_new()), EVP_sha256());
  data.encapsulated->type = must(OBJ_txt2obj(std::string(content_type).c_str(), 1));
  assign(data.encapsulated->content, content);
  append(data.certificates, sequence_of(enclosed.certificate));
  if (!enclosed.crl.empty()) append(data.crls, sequence_of(enclosed.crl));
  add_signer(data, ee_key, time);
  return encode(*info);
}

std::string Signer::crl_name() const {
  return Path(publication.manifest.file_name()).replace_extension(".crl");
}

net::Bytes Signer::certify(const CaRequest& request) const {
  return make_certificate(*this,
                          {.kind = Certificate::Kind::ca,
                           .key = request.key,
                           .publication = request.publication,
                           .resources = request.resources},
                          request.period);
}

net::Bytes Signer::certify_identity(const PublicKey& subject, Period period) const {
  const bool is_own = subject.info() == key.public_key().info();
  return make_certificate(
      *this,
      {.kind = is_own ? Certificate::Kind::ca : Certificate::Kind::end_entity, .key = subject},
      period, add_key_extensions);
}

net::Bytes Signer::sign(const ObjectRequest& request, const PrivateKey& ee_key) const {
  const net::Bytes certificate =
      make_certificate(*this,
                       {.key = ee_key.public_key(),
                        .object_uri = publication.repository / request.name,
                        .resources = request.resources},
                       request.period);
  return signed_data(request.content_type, request.content, {certificate}, ee_key,
                     request.period.from);
}

net::Bytes Signer::crl(std::uint64_t number, Period period,
                       const std::vector<Revocation>& revoked) const {
  const Owned<X509_CRL> owner(must(X509_CRL_new()));
  X509_CRL* made = owner.get();
  const Owned<ASN1_INTEGER> integer(must(ASN1_INTEGER_new()));
  write_number(integer.get(), long_number(number));
  must(X509_CRL_set_version(made, X509_CRL_VERSION_2) == 1 &&
       X509_CRL_set_issuer_name(made, to_x509(name).get()) == 1 &&
       X509_CRL_set1_lastUpdate(made, to_x509(period.from).get()) == 1 &&
       X509_CRL_set1_nextUpdate(made, to_x509(period.until).get()) == 1 &&
       X509_CRL_add1_ext_i2d(made, NID_authority_key_identifier,
                             authority_key_id(key.public_key().id()).get(), 0, 0) == 1 &&
       X509_CRL_add1_ext_i2d(made, NID_crl_number, integer.get(), 0, 0) == 1);
  for (const Revocation& revocation : revoked) {
    X509_REVOKED* entry = must(X509_REVOKED_new());
    write_number(integer.get(), revocation.serial);
    must(X509_REVOKED_set_serialNumber(entry, integer.get()) == 1 &&
         X509_REVOKED_set_revocationDate(entry, to_x509(revocation.time).get()) == 1 &&
         X509_CRL_add0_revoked(made, entry) == 1);
  }
  must(X509_CRL_sort(made) == 1 && X509_CRL_sign(made, key.handle(), EVP_sha256()) > 0);
  return encode(made, X509_CRL_it());
}

net::Bytes Signer::manifest(std::uint64_t number, Period period, const Bundle& files,
                            const PrivateKey& ee_key) const {
  Manifest list{long_number(number), period.from, period.until, {}};
  for (const auto& [file, contents] : files) list.files.push_back({file, sha256(contents)});
  return sign({std::string(publication.manifest.file_name()), Manifest::content_type,
               list.content(), Resources::all_inherited(), period},
              ee_key);
}

}  // namespace fourmap::validation
