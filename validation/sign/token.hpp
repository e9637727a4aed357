// Keys that are made in a PKCS#11 token and never leave it, through libp11. Any thread may call.
#pragma once

#include "io/file.hpp"
#include "validation/sign/private_key.hpp"

namespace fourmap::validation {

struct Token {
  Path module;  ///< The maker's shared library.
  std::string label;
  Path pin_file;

  bool operator==(const Token&) const = default;

  /// Returns the new key's CKA_ID.
  [[nodiscard]] Result<net::Bytes> generate() const;
  /// The session lasts as long as any key of the module does. So a daemon that drops its keys
  /// between rounds finds a token again after that was restarted.
  [[nodiscard]] Result<PrivateKey> find(net::ByteView id) const;
  /// Succeeds if there is no such key.
  [[nodiscard]] Result<> destroy(net::ByteView id) const;
};

}  // namespace fourmap::validation
