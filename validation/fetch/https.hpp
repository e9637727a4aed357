// Downloads by HTTPS, with libcurl.
#pragma once

#include "validation/fetch/transfer.hpp"
#include "validation/objects/crypto.hpp"
#include "validation/objects/uri.hpp"

namespace fourmap::validation {

struct Download {
  bool unchanged = false;  ///< The answer to `if_modified_since`.
  Digest hash{};
  net::UnixTime modified = 0;  ///< 0 if the server does not say.
};

/// Keeps its connection open from one file to the next.
class HttpsClient {
 public:
  explicit HttpsClient(const Transfer& transfer);

  /// Follows redirects within the origin only (RFC 9674). `limit` counts unpacked bytes.
  Result<Download> get(HttpsUri uri, const Path& file, std::size_t limit,
                       net::UnixTime if_modified_since = 0);

 private:
  Result<Download> request(const HttpsUri& uri, const Path& file, std::size_t limit);

  const Transfer& transfer_;
  std::shared_ptr<void> trusted_;
  std::shared_ptr<void> curl_;
};

}  // namespace fourmap::validation
