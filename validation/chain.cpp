#include "validation/chain.hpp"

#include <algorithm>

#include "io/file.hpp"
#include "io/time.hpp"
#include "net/try.hpp"

namespace fourmap::validation {
namespace {

Result<> check_signer(const Name& issuer, const std::optional<KeyId>& issuer_key_id,
                      const Signature& signature, const Certificate& signer, const Verifier& key) {
  if (issuer_key_id != signer.key_id) {
    return fail("the authority key identifier must be {}, that of its CA", to_hex(signer.key_id));
  }
  if (issuer != signer.subject) {
    return fail("the issuer '{}' is not the name of its CA, '{}'", issuer.text,
                signer.subject.text);
  }
  if (!key.verifies(signature)) return fail("the CA's signature does not verify");
  return {};
}

Digest identity_of(const Certificate& certificate) {
  Hasher hasher;
  hasher.add(store_key(certificate));
  hasher.add(certificate.key.info());
  hasher.add(certificate.subject.der);
  for (const Range& range : certificate.resources.ranges()) {
    hasher.add(std::array{static_cast<std::uint8_t>(range.family)});
    hasher.add(range.octets(range.first));
    hasher.add(range.octets(range.last));
  }
  return hasher.finish();
}

/// A server keeps tens of thousands of these, so what has done its duty is dropped.
CertifiedCa certified(Certificate certificate, std::string uri) {
  certificate.signature = {};
  certificate.issuer = {};
  certificate.issuer_uri = {};
  const Digest identity = identity_of(certificate);
  return {.certificate = std::move(certificate), .uri = std::move(uri), .identity = identity};
}

}  // namespace

Digest store_key(const Certificate& ca) {
  return sha256(as_bytes(fmt::format("{} {} {}", to_hex(ca.key_id), ca.publication.manifest,
                                     ca.publication.notification)));
}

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
                   certificate.signature, certificate, Verifier(certificate.key)));
  TRY(check_validity(certificate, now));
  auto chain = Chain::extend(nullptr, {uri, certificate.not_after});
  return Authority{
      .ca = std::make_shared<CertifiedCa>(certified(std::move(certificate), std::move(uri))),
      .chain = std::move(chain)};
}

Result<Crl> accept_crl(net::ByteView der, const Issuer& issuer, net::UnixTime now) {
  Crl crl = TRY(Crl::parse(der));
  TRY(check_signer(crl.issuer, crl.issuer_key_id, crl.signature, issuer.authority->certificate(),
                   issuer.key));
  TRY(check_current(crl.this_update, crl.next_update, now));
  return crl;
}

Result<CertifiedCa> accept_child(Certificate certificate, const RsyncUri& uri, const Issuer& issuer,
                                 net::UnixTime now) {
  if (certificate.kind != Certificate::Kind::ca) {
    return fail("it is the certificate of neither a CA nor a router");
  }
  TRY(check_issued(certificate, issuer, now));
  TRY(check_not_revoked(certificate, issuer));
  certificate.resources = certificate.resources.resolved(issuer.authority->certificate().resources);
  return certified(std::move(certificate), uri.to_string());
}

Result<Authority> descend(const AuthorityPtr& parent, const std::shared_ptr<const Chain>& above,
                          std::shared_ptr<const CertifiedCa> child) {
  for (const Authority* at = parent.get(); at != nullptr; at = at->parent.get()) {
    if (at->certificate().key_id == child->certificate.key_id) {
      return fail("it closes a loop: its key is that of {}", at->ca->uri);
    }
  }
  auto chain = Chain::extend(above, {child->uri, child->certificate.not_after});
  return Authority{std::move(child), std::move(chain), parent, parent->depth + 1, parent->anchor};
}

Result<> check_issued(const Certificate& certificate, const Issuer& issuer, net::UnixTime now) {
  const Certificate& signer = issuer.authority->certificate();
  TRY(check_signer(certificate.issuer, certificate.issuer_key_id, certificate.signature, signer,
                   issuer.key));
  if (certificate.issuer_uri.empty() || certificate.crl_uri.empty()) {
    return fail("the certificate must point to its issuer and its CRL (RFC 6487 4.8.6, 4.8.7)");
  }
  TRY(check_validity(certificate, now));
  if (const auto excess = certificate.resources.first_outside(signer.resources)) {
    return fail("the certificate claims {}, which its CA does not hold", *excess);
  }
  return {};
}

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

}  // namespace fourmap::validation
