// The algorithms of the RPKI (RFC 7935), and the two ways in which it writes bytes as text.
#pragma once

#include <array>
#include <memory>
#include <string_view>

#include "net/bytes.hpp"
#include "net/result.hpp"

struct evp_md_ctx_st;
struct evp_pkey_ctx_st;
struct evp_pkey_st;

namespace fourmap::validation {

using Digest = std::array<std::uint8_t, 32>;
/// The SHA-1 of a public key (RFC 6487 section 4.8.2).
using KeyId = std::array<std::uint8_t, 20>;

Digest sha256(net::ByteView bytes);
KeyId sha1(net::ByteView bytes);
net::Bytes random_bytes(std::size_t count);

/// SHA-256 of data that comes in pieces.
class Hasher {
 public:
  Hasher();
  void add(net::ByteView bytes);
  Digest finish();

 private:
  std::shared_ptr<evp_md_ctx_st> context_;
};

std::string to_hex(net::ByteView bytes);
std::string to_base64(net::ByteView bytes);
/// Skips white space.
Result<net::Bytes> from_base64(std::string_view text);

/// A signature, and the digest of what it is said to sign.
struct Signature {
  Digest digest{};
  net::Bytes value;
};

/// An RSA key of 2048 bits with the exponent 65537.
class PublicKey {
 public:
  /// From a DER SubjectPublicKeyInfo.
  static Result<PublicKey> parse(net::ByteView info);

  [[nodiscard]] bool verifies(const Signature& signature) const;
  [[nodiscard]] KeyId id() const;
  [[nodiscard]] const net::Bytes& info() const { return info_; }
  /// The RSAPublicKey inside `info()`.
  [[nodiscard]] net::ByteView bits() const;

 private:
  net::Bytes info_;
};

/// A key that is set up for many signatures, which takes ten times its memory. Threads may share
/// it.
class Verifier {
 public:
  Verifier() = default;
  explicit Verifier(const PublicKey& key);

  [[nodiscard]] bool verifies(const Signature& signature) const;

 private:
  std::shared_ptr<evp_pkey_ctx_st> context_;
};

}  // namespace fourmap::validation
