#include "validation/protocol/certificate_request.hpp"

#include "net/try.hpp"
#include "validation/sign/extensions.hpp"
#include "validation/sign/issue.hpp"

namespace fourmap::validation::protocol {
namespace {

using RequestHandle = std::unique_ptr<X509_REQ, decltype(&X509_REQ_free)>;

/// The first of its kind; empty if there is none.
template <class Uri>
Result<Uri> requested_uri(const AUTHORITY_INFO_ACCESS* access, int method) {
  for (const auto* each : elements_of<ACCESS_DESCRIPTION>(access)) {
    if (OBJ_obj2nid(each->method) != method || each->location->type != GEN_URI) continue;
    const std::string_view text = as_text(view(each->location->d.uniformResourceIdentifier));
    if (Uri::has_scheme(text)) return Uri::parse(text);
  }
  return Uri{};
}

Result<CertificateRequest> read_request(net::ByteView der) {
  const std::uint8_t* at = der.data();
  const RequestHandle request(d2i_X509_REQ(nullptr, &at, std::ssize(der)), X509_REQ_free);
  if (!request) return fail("it is not PKCS#10");
  CertificateRequest out;
  out.key =
      TRY(PublicKey::parse(encode(X509_REQ_get_X509_PUBKEY(request.get()), X509_PUBKEY_it())));
  if (X509_REQ_verify(request.get(), X509_REQ_get0_pubkey(request.get())) != 1) {
    return fail("its signature does not verify");
  }
  auto* extensions = X509_REQ_get_extensions(request.get());
  const Owned<AUTHORITY_INFO_ACCESS> access(static_cast<AUTHORITY_INFO_ACCESS*>(
      X509V3_get_d2i(extensions, NID_sinfo_access, nullptr, nullptr)));
  sk_X509_EXTENSION_pop_free(extensions, X509_EXTENSION_free);

  PublicationUris& uris = out.publication;
  uris.repository = TRY(requested_uri<RsyncUri>(access.get(), NID_caRepository));
  uris.manifest = TRY(requested_uri<RsyncUri>(access.get(), NID_rpkiManifest));
  uris.notification = TRY(requested_uri<HttpsUri>(access.get(), NID_rpkiNotify));
  if (uris.repository.empty() || uris.manifest.file_name().empty() ||
      uris.manifest.directory() != uris.repository.as_directory()) {
    return fail("it must name a repository, and a manifest directly in that (RFC 6487 4.8.8.1)");
  }
  uris.repository = uris.repository.as_directory();
  return out;
}

}  // namespace

Result<CertificateRequest> CertificateRequest::parse(net::ByteView der) {
  auto request = read_request(der);
  ERR_clear_error();
  return request;
}

net::Bytes CertificateRequest::sign(const PrivateKey& key, const PublicationUris& publication) {
  // The request asks for three of the extensions that the certificate is to have.
  const Owned<X509> model(must(X509_new()));
  add_extensions(
      model.get(),
      {.kind = Certificate::Kind::ca, .key = key.public_key(), .publication = publication});
  for (const int nid : {NID_subject_key_identifier, NID_certificate_policies}) {
    X509_EXTENSION_free(X509_delete_ext(model.get(), X509_get_ext_by_NID(model.get(), nid, -1)));
  }
  const auto name = decode<X509_NAME>(name_for(key.public_key()).der, "a name", X509_NAME_it());
  const RequestHandle request(must(X509_REQ_new()), X509_REQ_free);
  must(X509_REQ_set_subject_name(request.get(), name->get()) == 1 &&
       X509_REQ_set_pubkey(request.get(), key.handle()) == 1 &&
       X509_REQ_add_extensions(request.get(), X509_get0_extensions(model.get())) == 1 &&
       X509_REQ_sign(request.get(), key.handle(), EVP_sha256()) > 0);
  return encode(request.get(), X509_REQ_it());
}

bool same_uris(const PublicationUris& one, const PublicationUris& other) {
  return one.repository == other.repository && one.manifest == other.manifest &&
         one.notification == other.notification;
}

}  // namespace fourmap::validation::protocol
