// Trust anchor locators (RFC 8630).
#pragma once

#include <vector>

#include "io/file.hpp"
#include "validation/objects/crypto.hpp"
#include "validation/objects/uri.hpp"

namespace fourmap::validation {

struct Tal {
  std::string name;  ///< The file's, without its extension. Printable.
  std::vector<HttpsUri> https_uris;
  std::vector<RsyncUri> rsync_uris;
  PublicKey key;

  static Result<Tal> read(const Path& path);
  static Result<Tal> parse(std::string_view text);
  /// Passes the file on if it is a certificate with this key.
  [[nodiscard]] Result<net::Bytes> match(Result<net::Bytes> file) const;
  /// HTTPS first, as they are tried.
  [[nodiscard]] std::vector<std::string> uris() const;
  [[nodiscard]] std::string text() const;
};

}  // namespace fourmap::validation
