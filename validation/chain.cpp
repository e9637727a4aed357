#include "validation/chain.hpp"

#include <algorithm>

#include "io/time.hpp"
#include "net/try.hpp"

namespace fourmap::validation {
namespace {

Result<> check_validity(const Certificate& certificate, net::UnixTime now) {
  if (now < certificate.not_before) {
    return fail("the certificate is not valid before {}; check the clock",
                io::format_time(certificate.not_before));
  }
  if (now > certificate.not_after) {
    return fail("the certificate expired at {}", io::format_time(certificate.not_after));
  }
  return {};
}

Result<> check_signer(const Name& issuer, const std::optional<KeyId>& issuer_key_id,
                      const Signature& signature, const Certificate& signer) {
  if (issuer_key_id != signer.key_id) {
    return fail("the authority key identifier must be {}, that of its CA", to_hex(signer.key_id));
  }
  if (issuer != signer.subject) {
    return fail("the issuer '{}' is not the name of its CA, '{}'", issuer.text,
                signer.subject.text);
  }
  if (!signer.key.verifies(signature)) return fail("the CA's signature does not verify");
  return {};
}

}  // namespace

std::shared_ptr<const Chain> Chain::extend(std::shared_ptr<const Chain> above, Link link) {
  const net::UnixTime expires = above ? std::min(above->expires, link.expires) : link.expires;
  return std::make_shared<const Chain>(Chain{std::move(link), std::move(above), expires});
}

std::vector<Link> Chain::links() const {
  std::vector<Link> out = above ? above->links() : std::vector<Link>{};
  out.push_back(link);
  return out;
}

Result<Authority> accept_anchor(net::ByteView der, std::string uri, const PublicKey& tal_key,
                                net::UnixTime now) {
  Certificate certificate = TRY(Certificate::parse(der));
  if (certificate.kind != Certificate::Kind::ca) return fail("a trust anchor must be a CA");
  if (certificate.key.info() != tal_key.info()) return fail("its key is not the one in the TAL");
  if (!certificate.issuer_uri.empty() || !certificate.crl_uri.empty()) {
    return fail("a trust anchor must not point to an issuer or a CRL (RFC 6487 4.8.6, 4.8.7)");
  }
  if (certificate.resources.inherits_any()) {
    return fail("a trust anchor must not inherit resources (RFC 8630 section 2.3)");
  }
  TRY(check_signer(certificate.issuer, certificate.issuer_key_id.value_or(certificate.key_id),
                   certificate.signature, certificate));
  TRY(check_validity(certificate, now));
  Authority out{.resources = certificate.resources,
                .chain = Chain::extend(nullptr, {std::move(uri), certificate.not_after})};
  out.certificate = std::move(certificate);
  return out;
}

Result<Crl> accept_crl(net::ByteView der, const Authority& authority, net::UnixTime now) {
  Crl crl = TRY(Crl::parse(der));
  TRY(check_signer(crl.issuer, crl.issuer_key_id, crl.signature, authority.certificate));
  TRY(check_current(crl.this_update, crl.next_update, now));
  return crl;
}

Result<Authority> accept_child(Certificate certificate, const RsyncUri& uri, const Issuer& issuer,
                               net::UnixTime now) {
  if (certificate.kind != Certificate::Kind::ca) {
    return fail("it is the certificate of neither a CA nor a router");
  }
  const Authority& parent = *issuer.authority;
  TRY(check_issued(certificate, parent, now));
  TRY(check_not_revoked(certificate, issuer));
  for (const Authority* above = &parent; above != nullptr; above = above->parent.get()) {
    if (above->certificate.key_id == certificate.key_id) {
      return fail("it closes a loop: its key is that of {}", above->chain->link.uri);
    }
  }
  Authority out{.resources = certificate.resources.resolved(parent.resources),
                .chain = Chain::extend(issuer.chain, {uri.to_string(), certificate.not_after}),
                .parent = issuer.authority,
                .depth = parent.depth + 1,
                .anchor = parent.anchor};
  out.certificate = std::move(certificate);
  return out;
}

Result<> check_issued(const Certificate& certificate, const Authority& authority,
                      net::UnixTime now) {
  TRY(check_signer(certificate.issuer, certificate.issuer_key_id, certificate.signature,
                   authority.certificate));
  if (certificate.issuer_uri.empty() || certificate.crl_uri.empty()) {
    return fail("the certificate must point to its issuer and its CRL (RFC 6487 4.8.6, 4.8.7)");
  }
  TRY(check_validity(certificate, now));
  if (const auto excess = certificate.resources.first_outside(authority.resources)) {
    return fail("the certificate claims {}, which its CA does not hold", *excess);
  }
  return {};
}

Result<> check_not_revoked(const Certificate& certificate, const Issuer& issuer) {
  if (certificate.crl_uri != issuer.crl_uri) {
    return fail("the certificate names the CRL {}, but its CA's is {}", certificate.crl_uri,
                issuer.crl_uri);
  }
  if (const Revocation* revocation = issuer.crl.find(certificate.serial)) {
    return fail("the certificate was revoked at {}", io::format_time(revocation->time));
  }
  return {};
}

Result<> check_current(net::UnixTime this_update, net::UnixTime next_update, net::UnixTime now) {
  if (now < this_update) {
    return fail("it is not valid before {}; check the clock", io::format_time(this_update));
  }
  if (now > next_update) {
    return fail("it is stale since {}; its CA must renew it", io::format_time(next_update));
  }
  return {};
}

Result<SignedObject> accept_signed_object(net::ByteView bytes, const Issuer& issuer,
                                          net::UnixTime now) {
  SignedObject object = TRY(SignedObject::parse(bytes));
  TRY(check_issued(object.certificate, *issuer.authority, now));
  TRY(check_not_revoked(object.certificate, issuer));
  return object;
}

}  // namespace fourmap::validation
