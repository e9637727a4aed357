// The ways in which a CA comes to be: as a trust anchor, as a child on the same disk, from a given
// key, or as a delegated CA that has yet to meet its parent.
#pragma once

#include "validation/sign/ca.hpp"
#include "validation/sign/token.hpp"

namespace fourmap::validation {

struct NewCa {
  Resources resources;
  Path parent;  ///< Empty for a trust anchor.
  /// Where `repository/` and `rrdp/` are served. A child without them publishes with its parent.
  RsyncUri rsync_uri;
  HttpsUri notification;
  net::UnixTime manifest_lifetime = CaSettings{}.manifest_lifetime;
  std::optional<Token> token;
};

struct ExistingCa {
  Path key;
  Path certificate;
  RsyncUri certificate_uri;  ///< Where its issuer publishes the certificate.
  net::UnixTime manifest_lifetime = CaSettings{}.manifest_lifetime;
};

/// Both publish a first manifest, and refuse a directory that holds a CA. They start again in one
/// where a setup was killed before it had written the settings.
Result<Ca> create_ca(const Path& directory, const NewCa& request);
Result<Ca> import_ca(const Path& directory, const ExistingCa& request);
/// It has only its identity. All its later keys are made where that one is.
Result<> create_delegated_ca(const Path& directory, const CaSettings& settings,
                             const std::optional<Token>& token);

}  // namespace fourmap::validation
