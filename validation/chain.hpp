// The steps of path validation (RFC 6487 section 7): each validates one object against its issuer.
#pragma once

#include <atomic>

#include "validation/objects/crl.hpp"
#include "validation/objects/manifest.hpp"
#include "validation/relying_party.hpp"

namespace fourmap::validation {

/// A valid object, and all that it rests on.
struct Chain {
  Link link;
  std::shared_ptr<const Chain> above;
  net::UnixTime expires = 0;  ///< The earliest expiry of all links.

  static std::shared_ptr<const Chain> extend(std::shared_ptr<const Chain> above, Link link);
  /// From the trust anchor down.
  [[nodiscard]] std::vector<Link> links() const;
};

/// A CA whose certificate is valid.
struct Authority {
  Certificate certificate;
  Resources resources;  ///< With nothing left to inherit.
  std::shared_ptr<const Chain> chain;
  std::shared_ptr<const Authority> parent;
  unsigned depth = 0;
  std::uint16_t anchor = 0;
  std::shared_ptr<std::atomic<std::size_t>> quota_used =
      std::make_shared<std::atomic<std::size_t>>();
};

/// A CA with its current CRL: all that is needed to validate what it issued.
struct Issuer {
  std::shared_ptr<const Authority> authority;
  Crl crl;
  RsyncUri crl_uri;
  std::shared_ptr<const Chain> chain;  ///< Down to the manifest and the CRL.
};

Result<Authority> accept_anchor(net::ByteView der, std::string uri, const PublicKey& tal_key,
                                net::UnixTime now);
Result<Crl> accept_crl(net::ByteView der, const Authority& authority, net::UnixTime now);
Result<Authority> accept_child(Certificate certificate, const RsyncUri& uri, const Issuer& issuer,
                               net::UnixTime now);

/// Everything but revocation, which a manifest's certificate can be checked for only later.
Result<> check_issued(const Certificate& certificate, const Authority& authority,
                      net::UnixTime now);
Result<> check_not_revoked(const Certificate& certificate, const Issuer& issuer);
/// Whether `now` lies between thisUpdate and nextUpdate of a CRL or manifest.
Result<> check_current(net::UnixTime this_update, net::UnixTime next_update, net::UnixTime now);

/// A signed object whose certificate is valid. Its content is for the caller to validate.
Result<SignedObject> accept_signed_object(net::ByteView bytes, const Issuer& issuer,
                                          net::UnixTime now);

}  // namespace fourmap::validation
