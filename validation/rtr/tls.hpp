// RTR over TLS (RFC 8210 section 9.2), as a relay between a TLS connection and a plain socket.
//
// Both ends use it from fourmap-rpki, so that fourmapd never parses a certificate.
#pragma once

#include <filesystem>
#include <memory>
#include <stop_token>

#include "net/result.hpp"

struct ssl_ctx_st;

namespace fourmap::validation::rtr {

/// PEM files.
struct TlsFiles {
  std::filesystem::path certificate;
  std::filesystem::path key;
  std::filesystem::path ca;  ///< The other end's certificate must chain to this.
};

class Tls {
 public:
  static Result<Tls> open(const TlsFiles& files);

  /// Each shakes hands on `remote`, then copies both ways until either side closes. They block.
  /// `accept` needs a client certificate, and `connect` a server certificate for `host`.
  [[nodiscard]] Result<> accept(int remote, int local, const std::stop_token& stop) const;
  [[nodiscard]] Result<> connect(int remote, int local, const std::string& host) const;

 private:
  std::shared_ptr<ssl_ctx_st> context_;
};

/// The same relay without TLS.
Result<> relay_plain(int remote, int local);

}  // namespace fourmap::validation::rtr
