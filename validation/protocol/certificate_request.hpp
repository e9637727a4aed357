// A child's request for a CA certificate, in PKCS#10 (RFC 6487 section 6).
#pragma once

#include "validation/objects/certificate.hpp"
#include "validation/sign/private_key.hpp"

namespace fourmap::validation::protocol {

struct CertificateRequest {
  PublicKey key;
  PublicationUris publication;

  /// Checks that the sender has the private key. Of the rest, only the URIs are taken.
  static Result<CertificateRequest> parse(net::ByteView der);
  static net::Bytes sign(const PrivateKey& key, const PublicationUris& publication);
};

bool same_uris(const PublicationUris& one, const PublicationUris& other);

}  // namespace fourmap::validation::protocol
