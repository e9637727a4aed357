// Making certificates, CRLs and signed objects. Nothing here asks whether they will be valid.
#pragma once

#include "validation/common/bundle.hpp"
#include "validation/objects/crl.hpp"
#include "validation/sign/private_key.hpp"

namespace fourmap::validation {

struct Period {
  net::UnixTime from = 0;
  net::UnixTime until = 0;
};

/// A name made of the key's identifier, which is unique as RFC 6487 section 4.5 asks.
Name name_for(const PublicKey& key);

/// A random serial number that starts with the certificate's expiry. A CA can then tell from its
/// CRL alone which entries are no longer needed.
LongNumber new_serial(net::UnixTime expires);
net::UnixTime expiry_in(const LongNumber& serial);

struct CaRequest {
  PublicKey key;
  Resources resources;
  PublicationUris publication;
  Period period;
};

struct ObjectRequest {
  std::string name;  ///< Of its file.
  std::string_view content_type;
  net::Bytes content;
  Resources resources;
  Period period;
};

/// What CMS carries beside the content. Only a protocol message has a CRL.
struct Enclosed {
  net::ByteView certificate;
  net::ByteView crl;
};
net::Bytes signed_data(std::string_view content_type, net::ByteView content,
                       const Enclosed& enclosed, const PrivateKey& ee_key, net::UnixTime time);

/// A CA, as far as it takes to issue.
struct Signer {
  PrivateKey key;
  Name name;
  RsyncUri certificate_uri;
  PublicationUris publication;

  /// Beside the manifest, and named like it.
  [[nodiscard]] std::string crl_name() const;

  /// Self-signed if the request is for the signer's own key.
  [[nodiscard]] net::Bytes certify(const CaRequest& request) const;
  /// Outside the RPKI: a trust anchor if it is for the signer's own key, and else an end entity.
  [[nodiscard]] net::Bytes certify_identity(const PublicKey& subject, Period period) const;
  [[nodiscard]] net::Bytes sign(const ObjectRequest& request, const PrivateKey& ee_key) const;
  [[nodiscard]] net::Bytes crl(std::uint64_t number, Period period,
                               const std::vector<Revocation>& revoked) const;
  /// A manifest that lists all of `files`.
  [[nodiscard]] net::Bytes manifest(std::uint64_t number, Period period, const Bundle& files,
                                    const PrivateKey& ee_key) const;
};

}  // namespace fourmap::validation
