// Resource certificates (RFC 6487), as far as one can be validated without its issuer.
#pragma once

#include "net/mapping.hpp"
#include "validation/objects/crypto.hpp"
#include "validation/objects/resources.hpp"
#include "validation/objects/uri.hpp"

namespace fourmap::validation {

/// A serial, CRL or manifest number: up to 160 bits, in network order.
using LongNumber = std::array<std::uint8_t, 20>;

LongNumber long_number(std::uint64_t value);
std::string to_decimal(const LongNumber& number);

struct Name {
  net::Bytes der;
  std::string text;  ///< Printable.
  /// Against RFC 6487 section 4.4, but CAs in use have such names, and rpki-client accepts them.
  bool is_utf8 = false;

  bool operator==(const Name&) const = default;
};

/// Where a CA publishes.
struct PublicationUris {
  RsyncUri repository;  ///< Ends in a slash.
  RsyncUri manifest;    ///< Directly inside `repository`.
  HttpsUri notification;
};

struct Certificate {
  /// Of a router certificate (RFC 8209) only the names, times and identifiers are read.
  enum class Kind : std::uint8_t { ca, end_entity, router };

  Kind kind = Kind::end_entity;
  LongNumber serial{};
  Name issuer;
  Name subject;
  net::UnixTime not_before = 0;
  net::UnixTime not_after = 0;
  PublicKey key;
  KeyId key_id{};
  std::optional<KeyId> issuer_key_id;
  RsyncUri issuer_uri;
  RsyncUri crl_uri;
  PublicationUris publication;  ///< Of a CA.
  RsyncUri object_uri;          ///< Of an end entity.
  Resources resources;
  Signature signature;

  static Result<Certificate> parse(net::ByteView der);
};

}  // namespace fourmap::validation
