// The messages between a child and its parent (RFC 6492 section 3).
#pragma once

#include <variant>

#include "validation/objects/certificate.hpp"

namespace fourmap::validation::protocol {

inline constexpr std::string_view provisioning_media_type = "application/rpki-updown";

/// For each family, the most that a child wants. None means all that it may have.
using RequestedResources = std::array<std::optional<Resources>, families.size()>;

struct IssuedCertificate {
  RsyncUri uri;
  net::Bytes der;
  RequestedResources requested;
};

/// Resources that one key of the parent certifies, and that so need a key of their own.
struct ResourceClass {
  std::string name;
  RsyncUri issuer_uri;
  Resources resources;
  net::UnixTime not_after = 0;  ///< Of a certificate that would be issued now.
  std::vector<IssuedCertificate> certificates;
  net::Bytes issuer;
};

struct ListQuery {};
struct ListResponse {
  std::vector<ResourceClass> classes;
};
struct Issue {
  std::string class_name;
  net::Bytes request;  ///< A `CertificateRequest`.
  RequestedResources requested;
};
struct IssueResponse {
  ResourceClass resource_class;
};
struct Revoke {
  std::string class_name;
  KeyId key{};
};
struct RevokeResponse : Revoke {};

/// Section 3.6.
struct NotPerformed {
  enum Status : std::uint16_t {
    bad_version = 1102,
    unknown_type = 1103,
    no_such_class = 1201,
    no_resources = 1202,
    bad_request = 1203,
    key_in_use = 1204,
    revoke_no_such_class = 1301,
    revoke_no_such_key = 1302,
    internal_error = 2001,
  };
  unsigned status = internal_error;
  std::string description;  ///< Printable.
};

struct ProvisioningMessage {
  using Payload = std::variant<ListQuery, ListResponse, Issue, IssueResponse, Revoke,
                               RevokeResponse, NotPerformed>;
  std::string sender;
  std::string recipient;
  Payload payload;

  static Result<ProvisioningMessage> parse(std::string_view xml);
  /// The status with which to answer what `parse` refused. None if that is left to HTTP.
  static std::optional<NotPerformed::Status> refusal_of(std::string_view xml);
  [[nodiscard]] std::string to_xml() const;
};

}  // namespace fourmap::validation::protocol
