// The keys that sign.
#pragma once

#include "validation/objects/crypto.hpp"

namespace fourmap::validation {

class PrivateKey {
 public:
  /// For a CA.
  static PrivateKey generate();
  /// For an EE certificate, which signs once. The modulus has three primes (RFC 8017 section 3),
  /// the most that is as hard to factor at 2048 bits as two; they are found four times as fast.
  static PrivateKey generate_one_time();
  /// PEM or DER, without a pass phrase.
  static Result<PrivateKey> parse(net::ByteView file);
  /// Takes OpenSSL's key over, and keeps what that `needs` for as long.
  static Result<PrivateKey> adopt(evp_pkey_st* key, std::shared_ptr<void> needs = {});

  [[nodiscard]] std::string to_pem() const;
  [[nodiscard]] const PublicKey& public_key() const { return public_; }
  [[nodiscard]] net::Bytes sign(const Digest& digest) const;
  [[nodiscard]] evp_pkey_st* handle() const { return key_.get(); }

 private:
  std::shared_ptr<evp_pkey_st> key_;
  PublicKey public_;
};

}  // namespace fourmap::validation
