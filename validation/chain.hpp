// The steps of path validation (RFC 6487 section 7): each validates one object against its issuer.
#pragma once

#include "validation/objects/crl.hpp"
#include "validation/objects/manifest.hpp"
#include "validation/quota.hpp"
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

/// What the certificate of a CA gives it, whichever chain leads there. Runs share it.
struct CertifiedCa {
  Certificate certificate;  ///< Its resources have nothing left to inherit.
  std::string uri;
  Digest file_hash{};
  Digest identity{};  ///< Equal for certificates under which the same objects are valid.
};

/// A CA, as one run has reached it.
struct Authority {
  std::shared_ptr<const CertifiedCa> ca;
  std::shared_ptr<const Chain> chain;
  std::shared_ptr<const Authority> parent;
  unsigned depth = 0;
  std::uint16_t anchor = 0;
  std::shared_ptr<Accounts> accounts = std::make_shared<Accounts>();

  [[nodiscard]] const Certificate& certificate() const { return ca->certificate; }
};
using AuthorityPtr = std::shared_ptr<const Authority>;

/// A CA with its current CRL: all that is needed to validate what it issued.
struct Issuer {
  AuthorityPtr authority;
  Verifier key{authority->certificate().key};
  Crl crl;
  RsyncUri crl_uri;
};

/// Names a CA's last good copy. Anybody can certify another's key, but with the URIs in the name
/// they cannot touch its copy.
Digest store_key(const Certificate& ca);

Result<Authority> accept_anchor(net::ByteView der, std::string uri, const PublicKey& tal_key,
                                net::UnixTime now);
Result<Crl> accept_crl(net::ByteView der, const Issuer& issuer, net::UnixTime now);
Result<CertifiedCa> accept_child(Certificate certificate, const RsyncUri& uri, const Issuer& issuer,
                                 net::UnixTime now);
/// Fails on a loop. `above` reaches down to the manifest and the CRL of `parent`.
Result<Authority> descend(const AuthorityPtr& parent, const std::shared_ptr<const Chain>& above,
                          std::shared_ptr<const CertifiedCa> child);

/// Everything but revocation, which a manifest's certificate can be checked for only later.
Result<> check_issued(const Certificate& certificate, const Issuer& issuer, net::UnixTime now);
Result<> check_validity(const Certificate& certificate, net::UnixTime now);
Result<> check_not_revoked(const Certificate& certificate, const Issuer& issuer);
/// Whether `now` lies between thisUpdate and nextUpdate of a CRL or manifest.
Result<> check_current(net::UnixTime this_update, net::UnixTime next_update, net::UnixTime now);

}  // namespace fourmap::validation
