// One key of a CA, with its certificate and all that it has issued: RFC 6489's "CA instance".
#pragma once

#include "io/time.hpp"
#include "validation/objects/signed_object.hpp"
#include "validation/sign/issue.hpp"

namespace fourmap::validation {

struct CaInstance {
  /// RFC 6489's CURRENT, NEW and OLD. Only the first signs.
  enum class Role : std::uint8_t { current, staged, retiring };
  static constexpr std::array<std::string_view, 3> role_names{"current", "new", "old"};

  /// The parent's resource class (RFC 6492 section 3.3.2), and ours towards children.
  std::string class_name = "default";
  Role role = Role::current;
  /// How long a role in a rollover lasts, once its start is published, and when that is over.
  net::UnixTime role_duration = 0;
  std::optional<net::UnixTime> role_ends;

  Signer signer;
  net::Bytes certificate_der;  ///< Empty until the parent has issued one.
  Certificate certificate;
  Bundle files;
  std::vector<Revocation> revoked;
  std::uint64_t number = 0;  ///< Of the last manifest and CRL.
  Period period;             ///< Likewise.

  [[nodiscard]] bool is_certified() const { return !certificate_der.empty(); }
  [[nodiscard]] bool signs() const { return role == Role::current && is_certified(); }
  [[nodiscard]] KeyId key_id() const { return signer.key.public_key().id(); }

  /// Takes the certificate over, unless it is for another key.
  Result<> set_certificate(net::Bytes der, const RsyncUri& uri);
  /// Takes stored files over. Their CRL has the revocations and the last number.
  Result<> set_files(Bundle stored);

  /// Of a child CA, only the certificate.
  [[nodiscard]] Result<SignedObject> object(const std::string& name) const;
  /// Issues a child's certificate, and returns its name.
  std::string certify(const PublicKey& key, const Resources& resources,
                      const PublicationUris& publication);
  Result<> revoke(const std::string& name);
  /// All but the manifest and the CRL.
  [[nodiscard]] std::vector<std::string> product_names() const;
  Result<> issue_manifest_and_crl(net::UnixTime lifetime);
};

/// From a little before now, for clocks that are behind.
Period period_of(net::UnixTime lifetime);

inline constexpr net::UnixTime anchor_lifetime = 3650 * io::day;
inline constexpr net::UnixTime product_lifetime = 365 * io::day;

}  // namespace fourmap::validation
